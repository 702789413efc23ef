"""Files like those of real surveys give the right number or a clear refusal."""

import subprocess
import sys
from pathlib import Path

import camb
import ducc0
import healpy as hp
import numpy as np
import pytest
import yaml
from astropy.io import fits
from pixell import curvedsky, enmap, utils

import nilcps
from nilcps._config.load import validate
from nilcps._config.text import as_typed, read_yaml
from nilcps._files.bandpasses import read_bandpass
from nilcps._files.beams import read_beam
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import power, to_complex
from nilcps._sphere.pixel_window import pixel_window
from nilcps._sphere.transforms import TALLY
from nilcps._workflow.planning import make_plan
from support import (
    NOISE,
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

SKY = random_map(0)
STRIP = np.abs(heights(16)) > 0.3


def with_cmb(entry, **top):
    return small_config(components=[{"name": "cmb", "sed": "cmb"} | entry, NOISE], **top)


def bands(spectrum, width=16):
    return spectrum[: len(spectrum) // width * width].reshape(-1, width).mean(axis=1)


@pytest.mark.parametrize("lmax", [160, 170, 191])
def test_white_noise_keeps_its_power_up_to_three_nside(lmax):
    pixels = np.random.default_rng(0).normal(size=12 * 64**2)
    found, expected = power(healpix.from_map(pixels, lmax)), hp.anafast(pixels, lmax=lmax)
    np.testing.assert_allclose(bands(found[::-1]), bands(expected[::-1]), rtol=0.03)


@pytest.mark.parametrize("rows", [1, 2])
def test_the_quick_fit_is_duccs_least_squares(rows):
    pixels = np.random.default_rng(0).normal(size=(rows, 12 * 256**2)) * (heights(256) > -0.5) + 1
    rings = ducc0.healpix.Healpix_Base(256, "RING").sht_info()
    expected, *_ = ducc0.sht.pseudo_analysis(
        map=pixels, lmax=512, spin=2 * (rows - 1), maxiter=50, epsilon=1e-13, **rings
    )
    before = TALLY.counts.total()
    found = healpix.from_map(pixels, 512)
    assert TALLY.counts.total() - before == rows
    assert relative_rms(np.array([to_complex(field) for field in found]), expected) < 1e-8


def test_a_band_limited_map_stays_exact_when_lmax_is_beyond_least_squares():
    found = healpix.from_map(random_map(0, 64, 128, rms=1), 191)
    np.testing.assert_allclose(
        found[: 129**2], healpix.from_map(random_map(0, 64, 128, 1), 128), atol=1e-6
    )
    assert np.abs(found[129**2 :]).max() < 1e-6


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


@pytest.mark.parametrize(
    ("value", "cards"),
    [
        (hp.UNSEEN / 2, []),
        (-hp.UNSEEN, []),
        (1e-6 * hp.UNSEEN, []),
        (-32768, [("BAD_DATA", -32768.0)]),
    ],
)
def test_missing_pixels_of_every_kind_are_found(value, cards):
    write_map("m.fits", np.r_[value, SKY[1:]], "K", extra_header=cards)
    assert_mentions(refusal(with_cmb({"map": "m.fits"})), "m.fits has 1 UNSEEN")


@pytest.mark.parametrize(
    ("options", "keys", "parts"),
    [
        ({"unit": "Kcmb^2"}, {"unit": "K_CMB"}, ["'Kcmb^2'", "override_unit"]),
        ({"unit": "counts"}, {"sed": "tsz"}, ["'counts'"]),
        ({"unit": "MK"}, {}, ["'MK'"]),
        ({"unit": "K", "column_names": ["Q_STOKES"]}, {}, ["no column I", "Q_STOKES"]),
        ({"unit": "K", "column_names": ["HITS"]}, {"column": "Q"}, ["no column Q"]),
        (
            {"unit": "K", "coord": "G", "extra_header": [("SKYCOORD", "ECLIPTIC")]},
            {},
            ["two frames"],
        ),
    ],
)
def test_a_header_that_cannot_be_trusted_is_quoted(options, keys, parts):
    assert_mentions(
        refusal(with_cmb({"map": write_map("m.fits", SKY, **options)} | keys)), "m.fits", *parts
    )


def test_a_letter_that_the_names_rule_out_is_refused():
    write_map("m.fits", [SKY] * 3, "K", column_names=["I_STOKES", "HITS", "II_COV"])
    assert "no column Q" in refusal(with_cmb({"map": "m.fits", "column": "Q"}))


@pytest.mark.parametrize("card", [("SKYCOORD", "Equatorial"), ("COORDTYP", "C"), ("COORD", "ICRS")])
def test_the_frame_is_read_from_any_card_and_can_be_settled(card):
    mask = {"file": write_map("mask.fits", STRIP, extra_header=[card])}
    config = with_cmb({"map": write_map("m.fits", SKY, "K", coord="G")}, mask=mask)
    assert_mentions(refusal(config), "mask.fits is equatorial", "m.fits is Galactic")
    mask["frame"] = "galactic"
    assert make_plan(validate(config)).setup.metadata.frame == "galactic"


def test_a_mask_just_outside_its_range_is_clipped():
    rough, clean = (
        terms_of(small_config(mask=write_map("m.fits", pixels)))
        for pixels in (1.003 * STRIP - 0.001, STRIP)
    )
    assert largest_error(rough, clean) == 0
    assert "runs from 0 to 2" in refusal(small_config(mask=write_map("m.fits", 2 * STRIP)))


def test_yaml_keeps_what_was_typed():
    Path("c.yaml").write_text("a: 030\nb: {no: 1:30, 070: [1e3, 2024-01-01, 0.5]}\nc: 010\n")
    typed = {"a": "030", "b": {"no": "1:30", "070": ["1e3", "2024-01-01", 0.5]}, "c": "010"}
    assert read_yaml(Path("c.yaml")) == typed
    # Snakemake's own reading, after --config c=5.
    merged = read_yaml(Path("c.yaml"), yaml.SafeLoader) | {"c": 5}
    assert as_typed(merged, Path("c.yaml")) == typed | {"c": 5}
    assert validate(small_config(lmax="012", coupling_matrices="no", seed="0x10")).seed == 16
    assert "lmax" in refusal(small_config(lmax="1:30"))


def spectrum_from(file, **keys):
    entry = {"simulate": "gaussian", "spectrum": {"file": file, "kind": keys.pop("kind", None)}}
    return with_cmb(entry | keys)


def test_the_output_of_camb_and_class_needs_kind_and_gives_one_sky():
    results = camb.get_results(camb.set_params(H0=68, lmax=200, TCMB=2.726))
    results.save_cmb_power_spectra("camb.dat", lmax=20)
    ell, dl = np.loadtxt("camb.dat", unpack=True)[:2]
    title = "dimensionless total lensed [l(l+1)/2pi] C_l's\nfor l=2 to 20\n\n1:l  2:TT  3:EE"
    np.savetxt("class.dat", np.c_[ell, dl / 2.726e6**2, dl], header=title)
    hp.write_cl(
        "cl.fits",
        np.tile(results.get_total_cls(20, "K", raw_cl=True)[:, 0], (4, 1)) * [[1], [2], [3], [4]],
    )
    assert_mentions(refusal(spectrum_from("camb.dat", unit="uK")), "camb.dat", "kind: dl")
    assert_mentions(refusal(spectrum_from("class.dat")), "class.dat", "kind: dl")
    assert_mentions(refusal(spectrum_from("class.dat", kind="dl", unit="K")), "dimensionless")
    expected = make_components(spectrum_from("cl.fits", unit="K"))["cmb"].alm
    for config in (
        spectrum_from("camb.dat", kind="dl", unit="uK"),
        spectrum_from("class.dat", kind="dl"),
    ):
        assert relative_rms(make_components(config)["cmb"].alm, expected) < 1e-5


def table_hdu(name, **columns):
    units = {"WAVENUMBER": columns.pop("unit", None)}
    made = [fits.Column(key, "D", units.get(key), array=value) for key, value in columns.items()]
    return fits.BinTableHDU.from_columns(made, name=name)


def test_a_rimo_gives_each_channel_its_own_band_and_beam():
    shape = np.array([0, 1, 0.5, 0])
    ghz = {centre: centre * np.array([0.8, 0.9, 1.1, 1.2]) for centre in (28.4, 100, 143)}
    beams = {fwhm: hp.gauss_beam(np.radians(fwhm), 40) for fwhm in (3, 5)}
    hdus = [
        table_hdu("BANDPASS_030", WAVENUMBER=ghz[28.4], TRANSMISSION=shape, UNCERTAINTY=0 * shape),
        table_hdu("BANDPASS_100-1A", WAVENUMBER=ghz[100], TRANSMISSION=shape[::-1]),
        *(
            table_hdu(
                f"BANDPASS_F{f}", WAVENUMBER=ghz[f] / 29.9792458, TRANSMISSION=shape, unit="cm-1"
            )
            for f in (100, 143)
        ),
        table_hdu("BEAMWF_030X030", BL=beams[5]),
        table_hdu("BEAMWF_100X100", NOMINAL=beams[3]),
        table_hdu("BEAMWF_100X143", NOMINAL=beams[5]),
    ]
    path = Path("rimo.fits")
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path)
    for centre, frequencies in ghz.items():
        # LFI's are the response to Rayleigh–Jeans temperature.
        factor = (centre / frequencies) ** 2 if centre < 80 else 1
        np.testing.assert_allclose(
            read_bandpass(path, centre).values, [frequencies, factor * shape]
        )
    np.testing.assert_allclose(read_beam(path, 30, ghz=28.4).values, beams[5])
    np.testing.assert_allclose(read_beam(path, 30, ghz=100).values, beams[3])
    with pytest.raises(nilcps.InputError, match=r"no single HDU for 217 GHz.*BANDPASS_F143"):
        read_bandpass(path, 217)


def test_beam_windows_are_read_by_field():
    t, e = (hp.gauss_beam(np.radians(fwhm), 40) for fwhm in (3, 5))
    table_hdu("WINDOW FUNCTION", T=t, E=e, B=e).writeto("bl.fits")
    squares = [
        table_hdu("TT", TT_2_TT=t**2, TT_2_EE=0 * t),
        table_hdu("EE", EE_2_TT=0 * t, EE_2_EE=e**2),
    ]
    fits.HDUList([fits.PrimaryHDU(), *squares]).writeto("wl.fits")
    for path in map(Path, ("bl.fits", "wl.fits")):
        np.testing.assert_allclose(read_beam(path, 40).values, t)
        np.testing.assert_allclose(read_beam(path, 40, polarised=True).values[2:], e[2:])


def test_named_columns_may_come_in_any_order():
    Path("beam.csv").write_text(
        "error,B_ell,source,ell\n" + "".join(f"0.9,{1 - n / 50},fit,{n}\n" for n in range(13))
    )
    np.testing.assert_allclose(read_beam(Path("beam.csv"), 12).values, 1 - np.arange(13) / 50)
    Path("band.txt").write_text("# transmission  frequency [GHz]\n0 80\n1 90\n0 100\n")
    assert read_bandpass(Path("band.txt"), 90).values.tolist() == [[80, 90, 100], [0, 1, 0]]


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
    found = terms_of(
        with_cmb({"map": as_car(SKY, "car.fits", variant, degrees=degrees), "unit": "K"})
    )
    assert largest_error(found, expected) < 1e-6


def test_a_cut_car_map_needs_a_mask_and_then_equals_the_whole_one():
    shape, wcs = enmap.fullsky_geometry(res=4 * utils.degree)
    mask = enmap.ones(shape, wcs).submap(np.radians([[-30, 50], [20, -40]]))
    enmap.write_map("mask.fits", mask)
    cut = {"map": as_car(SKY, "cut.fits", box=[[-40, 70], [30, -60]]), "unit": "K"}
    assert_mentions(refusal(with_cmb(cut)), "cut.fits covers part of the sky", "Add a mask")
    found = make_components(with_cmb(cut, mask="mask.fits"))["cmb"].alm[0]
    whole = enmap.read_map(as_car(SKY, "whole.fits"))
    expected = curvedsky.map2alm(whole * enmap.extract(mask, shape, wcs), lmax=12)
    # The edges are not band-limited, and pixell integrates them by another rule.
    assert relative_rms(to_complex(found), expected) < 1e-3
    uncut = with_cmb(cut | {"map": "whole.fits"}, mask="mask.fits")
    assert relative_rms(found, make_components(uncut)["cmb"].alm[0]) < 1e-10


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


def test_the_pixel_window_is_healpixs():
    np.testing.assert_allclose(
        pixel_window(2048, 4096)[[0, 2048, 4096]], [1, 0.95427, 0.82732], rtol=5e-4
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
        found = inputs.power[inputs.channel == band].to_numpy()
        np.testing.assert_allclose(bands(found), bands(expected), rtol=1e-5)


REFUSED = {
    "halved_unseen": "a.fits has 3 UNSEEN",
    "bad_data_card": "flagged.fits has 10 UNSEEN",
    "variance_column": "'Kcmb^2'",
    "frame_in_another_card": "mask.fits is equatorial",
    "no_ordering": "no ORDERING card",
    "projected_image": "is an image in the projection GLON-MOL",
    "dl_without_kind": "kind: dl",
}


def test_the_cases_from_bug_reports(workdir, monkeypatch):
    subprocess.run([sys.executable, shared("inputs/write_cases.py"), "cases"], check=True)
    cases = sorted(Path("cases").absolute().iterdir())
    assert len(cases) == 20
    for case in cases:
        monkeypatch.chdir(case)
        if case.name in REFUSED:
            message = refusal(read_yaml(case / "config.yaml"))
            assert REFUSED[case.name] in message
            assert "truncated" not in message
            continue
        found = nilcps.analyse("config.yaml")
        assert found.closure_error < 1e-9
        assert bool(found.warnings) == (case.name == "one_of_many_masks"), case.name
        if (case / "clean.yaml").is_file():
            assert largest_error(found.terms, nilcps.analyse("clean.yaml").terms) < 1e-9, case.name
