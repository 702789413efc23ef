"""Holes are filled linearly, hide their sources, and are known to the windows."""

import healpy as hp
import numpy as np
import pytest

import nilcps
from cases.stokes_layouts import ALMS, alms_of, in_car, one_channel, random_alms
from nilcps._pipeline.simulator import simulator_of
from nilcps._setup.bandpowers import mode_coupling_of
from nilcps._setup.masks import Footprint
from nilcps._sky.inpainting import Inpainting
from nilcps._sphere.harmonics import power
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.sampled import Map
from support import (
    NOISE,
    assert_mentions,
    channels,
    heights,
    power_law,
    refusal,
    relative_rms,
    setup_of,
    small_config,
    write_map,
)

pytestmark = pytest.mark.usefixtures("workdir")

NSIDE = 32
SKY = hp.alm2map(ALMS, NSIDE)
VECTORS = np.array(hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2)))
PLACES = [(30, 10), (200, -50), (0, 90)]
SOURCES = hp.ang2pix(NSIDE, *np.transpose(PLACES), lonlat=True)


def degrees_from(pixels):
    return np.degrees(np.arccos(np.clip(VECTORS[:, pixels].T @ VECTORS, -1, 1))).min(axis=0)


OUTSIDE = 1.0 * (degrees_from(SOURCES) > 4)


def filled(pixels, holes, mask=None):
    grid = Healpix(NSIDE)
    return (
        Inpainting(Map(1.0 * holes, grid), mask and Map(*mask, grid))
        .of_map(Map(pixels, grid))
        .values
    )


def test_the_fill_is_the_limit_of_diffusion_and_keeps_to_the_kept_sky():
    holes, kept = np.flatnonzero(OUTSIDE == 0), 1.0 * (heights(NSIDE) < 0.19)
    holes, pixels = holes[kept[holes] > 0], np.where(kept, SKY[0], 1e3)
    around = hp.get_all_neighbours(NSIDE, holes)
    angles = np.arccos(np.einsum("xh,xnh->nh", VECTORS[:, holes], VECTORS[:, around]))
    weights, expected = (around >= 0) * kept[around] / angles**2, pixels.copy()
    for _ in range(1000):
        expected[holes] = np.average(expected[around], axis=0, weights=weights)
    np.testing.assert_allclose(filled(pixels, OUTSIDE == 0, [kept])[0], expected, atol=1e-14)


@pytest.mark.parametrize("source", range(3))
def test_smooth_q_and_u_come_back_at_any_latitude(source):
    smooth, hole = hp.alm2map(random_alms(0, 3), NSIDE)[1:], degrees_from(SOURCES[[source]]) < 4
    assert relative_rms(filled(smooth, hole)[:, hole], smooth[:, hole]) < 0.03


def with_sources(pixels, brightness):
    pixels = pixels.copy()
    pixels[..., SOURCES] += brightness
    return pixels


def test_a_bright_source_no_longer_rings_into_the_kept_sky():
    def ringing(**top):
        maps = []
        for brightness in (0, 1):
            config = one_channel(components=[], nside=NSIDE, lmax=48, **top)
            config["data"] = {"maps": {"a": with_sources(SKY, brightness)}}
            maps.append(nilcps.analyse(config).ilc_map("cmb"))
        return relative_rms(*(pixels[:, degrees_from(SOURCES) > 10] for pixels in maps[::-1]))

    assert ringing() > 10
    assert ringing(inpaint=OUTSIDE) < 1e-12


@pytest.mark.parametrize("kind", ["coarser", "CAR", "rotated"])
def test_holes_cover_a_source_in_any_pixels(kind):
    # One pixel at nside 256, which no centre of these maps' pixels lies in.
    hole = np.arange(12 * 256**2) != hp.ang2pix(256, 31, 11, lonlat=True)
    clean = in_car() if kind == "CAR" else SKY
    place = hp.Rotator(coord="CG")(31, 11, lonlat=True) if kind == "rotated" else (31, 11)
    spoilt = clean.copy()
    if kind == "CAR":
        spoilt[:, *np.rint(clean.sky2pix(np.radians(place[::-1]))).astype(int)] = np.nan
    else:
        spoilt[:, hp.ang2pix(NSIDE, *place, lonlat=True)] = np.nan
    frame = "galactic" if kind == "rotated" else None
    first, second = (
        alms_of(
            one_channel({"maps": {"a": given}, "frame": frame}, inpaint=hole, frame="equatorial")
        )
        for given in (spoilt, clean)
    )
    assert relative_rms(first, second) < 1e-14
    sky = hp.Rotator(coord="GC").rotate_alm(ALMS[0]) if kind == "rotated" else ALMS[0]
    assert 1e-6 < relative_rms(first[0], sky) < 0.02


def test_the_dipole_leaves_nothing_in_the_holes():
    def field(pixels):
        config = one_channel(
            {"maps": {"a": pixels}}, inpaint=OUTSIDE, remove_dipole=True, fields="T"
        )
        return alms_of(config)

    assert relative_rms(field(SKY[0] + 1 + 0.1 * VECTORS[0]), field(SKY[0])) < 1e-9


def test_a_source_in_a_map_without_a_beam_is_spread_and_then_filled():
    spike, beam = with_sources(0 * SKY[0], 1), {"beam_fwhm_arcmin": 300}
    smooth = hp.smoothing(spike, np.radians(5), iter=0)
    result, expected = (
        alms_of(one_channel(entry, beam, inpaint=OUTSIDE, fields="T"))
        for entry in ({"sed": "cmb", "map": spike}, {"maps": {"a": smooth}})
    )
    assert relative_rms(result, expected) < 0.01


def test_the_budget_closes_and_shows_what_the_holes_leak_into_b():
    config = small_config(fields="TEB", inpaint=OUTSIDE, bandpowers={"edges": [2, 7, 13]})
    config["components"][0]["spectrum_ee"] = config["components"][0]["spectrum"]
    result = nilcps.analyse(config)
    assert result.closure_error < 1e-9
    parts = result.table("bandpower_budget").query("p == 'cmb_B'").groupby("part").power.sum()
    assert parts["leakage"] > 1e6 * abs(parts["signal"])


def test_the_windows_hold_what_the_holes_take_from_the_signal():
    holes = np.random.default_rng(0).random(12 * 16**2) < 0.08
    config = one_channel({"sed": "cmb", "map": SKY[0]}, inpaint=~holes, fields="T", lmax=32)
    setup = setup_of(config | {"bandpowers": {"edges": [2, 12, 22, 33]}})
    bins = mode_coupling_of(setup.workspace_settings, np.array(setup.edges))
    observation = simulator_of(setup).makers["T"].observation
    # Every mode in turn gives the exact mean for a white sky.
    pseudo = sum(power(observation.prepare_alm(unit[None], 0)[0]) for unit in np.eye(33**2))
    assert pseudo[22:].mean() < 0.94
    np.testing.assert_allclose(
        bins.decoupling[0, 0] @ pseudo, bins.windows[0, 0].sum(axis=1), 0.015
    )


def test_a_map_of_the_sources_in_place_of_the_kept_sky_is_refused():
    config = small_config(inpaint=write_map("sources.fits", 1 - OUTSIDE))
    assert_mentions(refusal(config), "inpaint: sources.fits", "0 at the sources")


@pytest.mark.parametrize("beam", [60, 90])
def test_unequal_beams_without_a_model_are_warned_of(beam, caplog):
    config = small_config(channels=channels((90, 60, 0), (150, beam, 0)), inpaint=OUTSIDE)
    setup_of(config | {"components": [], "data": {"maps": {"f90": SKY[0], "f150": SKY[0]}}})
    assert ("unequal beams, inpaint changes the signal" in caplog.text) == (beam != 60)


@pytest.mark.parametrize(
    ("fields", "model", "warns"),
    [
        ("TEB", [], True),
        ("TE", [], False),
        ("TEB", [{"name": "cmb", "simulate": "cmb"}], False),
        ("TEB", [power_law("cmb", 1e3), NOISE], True),
        (
            "TEB",
            [power_law("cmb", 1e3, spectrum_bb={"dl": 1, "index": 0, "pivot": 9}), NOISE],
            True,
        ),
    ],
)
def test_the_leak_into_b_without_a_model_is_warned_of(fields, model, warns, caplog):
    config = small_config(channels=channels((90, 60, 0)), inpaint=OUTSIDE, fields=list(fields))
    setup_of(config | {"components": model, "data": {"maps": {"f90": SKY}}})
    assert ("inpaint turns some E into B" in caplog.text) == warns


def holes_from(inpaint):
    return Footprint(
        setup_of(small_config(inpaint=inpaint)).instruments["T"]
    ).inpainting.holes.values


def test_the_holes_of_every_listed_column_are_filled():
    masks = [1.0 * (degrees_from([source]) > 4) for source in SOURCES] + 2 * [np.ones_like(OUTSIDE)]
    file = write_map("sources.fits", masks, column_names=list("ABCDE"))
    np.testing.assert_array_equal(holes_from({"file": file, "column": list("EDCBA")}), 1 - OUTSIDE)
    config = small_config(ilc={"preserve": "cmb", "regions": {"file": file, "column": [0, 1]}})
    assert_mentions(refusal(config), "ilc.regions", "one column")


@pytest.mark.parametrize("radius", [0.4, 2.5])
def test_a_degraded_mask_fills_every_pixel_that_a_hole_takes_a_part_of(radius):
    fine = np.ones(12 * 256**2)
    for pixel in SOURCES:
        fine[hp.query_disc(256, VECTORS[:, pixel], np.radians(radius))] = 0
    degraded = hp.ud_grade(fine, NSIDE)
    assert (degraded.min() == 0) == (radius > 1)
    np.testing.assert_array_equal(holes_from(degraded), degraded < 1)


def test_a_smoothed_mask_fills_its_dips_and_a_taper_only_its_zeros():
    smoothed = hp.smoothing(OUTSIDE, fwhm=np.radians(8))
    holes = holes_from(smoothed) > 0
    assert smoothed.min() > 0.2
    assert holes[OUTSIDE == 0].all()
    assert not holes[degrees_from(SOURCES) > 15].any()
    tapered = np.sin(np.pi / 2 * np.clip((degrees_from(SOURCES) - 4) / 8, 0, 1)) ** 2
    np.testing.assert_array_equal(holes_from(tapered), 1 - OUTSIDE)


def test_a_mask_without_holes_is_warned_of(caplog):
    holes_from(1 - 1e-3 * (1 - OUTSIDE))
    assert "nothing is filled" in caplog.text
