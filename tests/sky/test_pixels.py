"""Maps in coarse, CAR or masked pixels give the same sky."""

import healpy as hp
import numpy as np
import pytest
from pixell import curvedsky, enmap, utils

import nilcps
from cases.sky_from_files import SKY, STRIP, bands, with_cmb
from nilcps._sphere.harmonics import power, to_complex
from nilcps._sphere.pixel_window import pixel_window
from support import (
    assert_mentions,
    closure_error,
    heights,
    largest_error,
    make_components,
    random_map,
    refusal,
    relative_rms,
    shared,
    small_config,
    terms_of,
    write_map,
)

pytestmark = pytest.mark.usefixtures("workdir")


@pytest.mark.parametrize("fwhm", [0, 1, 100, 200])
@pytest.mark.parametrize("hidden", [0.01, hp.UNSEEN])
def test_what_lies_beyond_the_beam_under_the_mask_leaves_no_trace(fwhm, hidden):
    # With power down to the pixels, as a real map has.
    clean = random_map(0, 16, 60)
    spoilt = np.where(np.abs(heights(16)) < 0.03, hidden, clean)
    fields = []
    for pixels in (clean, spoilt):
        config = with_cmb(
            {"map": write_map("m.fits", pixels, "K")}, mask=write_map("mask.fits", STRIP)
        )
        config["channels"][0]["beam_fwhm_arcmin"] = fwhm
        fields.append(make_components(config)["cmb"].in_channels())
    assert relative_rms(*fields) < 1e-14


def test_a_source_near_the_edge_of_the_mask_arrives_through_the_beam():
    nside, fwhm = 32, np.radians(10)
    source = np.zeros(12 * nside**2)
    source[hp.ang2pix(nside, 0, 12, lonlat=True)] = 1
    mask = np.abs(heights(nside)) > 0.3
    config = with_cmb({"map": write_map("m.fits", source, "K")}, mask=write_map("mask.fits", mask))
    for channel in config["channels"]:
        channel["beam_fwhm_arcmin"] = 600
    expected = hp.map2alm(mask * hp.smoothing(source, fwhm, iter=0), lmax=12, iter=8)
    assert relative_rms(to_complex(make_components(config)["cmb"].alm[0]), expected) < 1e-4


def as_car(pixels, path, variant="fejer1", box=None, degrees=4):
    shape, wcs = enmap.fullsky_geometry(res=degrees * utils.degree, variant=variant)
    image = curvedsky.alm2map(hp.map2alm(pixels, lmax=12, iter=30), enmap.zeros(shape, wcs))
    enmap.write_map(path, image if box is None else image.submap(np.radians(box)))
    return path


@pytest.mark.parametrize(
    ("variant", "degrees"), [("fejer1", 4), ("cc", 4), ("fejer1", 10), ("cc", 10)]
)
def test_a_car_map_gives_the_terms_of_the_healpix_one(variant, degrees):
    expected = terms_of(with_cmb({"map": write_map("m.fits", SKY, "K")}))
    result = terms_of(
        with_cmb({"map": as_car(SKY, "car.fits", variant, degrees=degrees), "unit": "K"})
    )
    assert largest_error(result, expected) < 1e-6


def test_a_cut_car_map_needs_a_mask_and_then_equals_the_whole_one():
    shape, wcs = enmap.fullsky_geometry(res=4 * utils.degree)
    mask = enmap.ones(shape, wcs).submap(np.radians([[-30, 50], [20, -40]]))
    enmap.write_map("mask.fits", mask)
    cut = {"map": as_car(SKY, "cut.fits", box=[[-40, 70], [30, -60]]), "unit": "K"}
    assert_mentions(refusal(with_cmb(cut)), "cut.fits covers part of the sky", "Add a mask")
    result = make_components(with_cmb(cut, mask="mask.fits"))["cmb"].alm[0]
    whole = enmap.read_map(as_car(SKY, "whole.fits"))
    expected = curvedsky.map2alm(whole * enmap.extract(mask, shape, wcs), lmax=12)
    # The edges are not band-limited, and pixell integrates them by another rule.
    assert relative_rms(to_complex(result), expected) < 1e-3
    uncut = with_cmb(cut | {"map": "whole.fits"}, mask="mask.fits")
    assert relative_rms(result, make_components(uncut)["cmb"].alm[0]) < 1e-10


def test_a_channel_with_coarse_pixels_serves_only_the_scales_that_it_covers():
    files = {
        "a": write_map("a.fits", random_map(1, 4, 8), "K"),
        "b": write_map("b.fits", random_map(2, 16, 30), "K"),
    }
    config = small_config(nside=16, lmax=30, needlets={"type": "cosine", "peaks": [0, 10, 31]})
    config["components"].append({"name": "mine", "maps": files})
    result = nilcps.analyse(config)
    assert [bool(result.weight_map("cmb", "a", scale).any()) for scale in range(3)] == [
        True,
        False,
        False,
    ]
    assert closure_error(result.terms) < 1e-11
    assert_mentions(
        refusal(config | {"lmax": 50, "nside": 32}), "b.fits has nside 16", "Lower lmax"
    )


def test_pixel_window_restores_the_power_of_an_averaged_map():
    fine = random_map(0, 256, 32)
    config = with_cmb({"map": write_map("m.fits", hp.ud_grade(fine, 16), "K")}, nside=16, lmax=32)
    plain = power(make_components(config)["cmb"].alm[0])
    config["components"][0]["pixel_window"] = True
    restored, expected = power(make_components(config)["cmb"].alm[0]), hp.anafast(fine, lmax=32)
    assert plain[25:].sum() < 0.8 * expected[25:].sum()
    np.testing.assert_allclose(bands(restored[1:], 8), bands(expected[1:], 8), rtol=0.02)


def test_wmaps_input_spectra_are_healpys_at_three_nside():
    folder = shared("reference/wmap")
    maps = {band: next(folder.glob(f"*_{band}_v4_udgraded32.fits")) for band in "VW"}
    (mask,) = folder.glob("*analysis_mask*")
    config = small_config(nside=32, lmax=95, mask={"file": mask, "column": 0})
    config["channels"] = [{"name": "V", "frequency_ghz": 61}, {"name": "W", "frequency_ghz": 94}]
    config["components"] = [{"name": "sky", "maps": maps, "unit": "mK", "pixel_window": True}]
    inputs = nilcps.analyse(config).table("inputs")
    for band, path in maps.items():
        expected = (
            hp.anafast(1e-3 * hp.read_map(path) * hp.read_map(mask)) / pixel_window(32, 95) ** 2
        )
        result = inputs.power[inputs.channel == band].to_numpy()
        np.testing.assert_allclose(bands(result), bands(expected), rtol=1e-5)
