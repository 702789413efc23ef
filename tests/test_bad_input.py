"""Bad input stops a run before its first job, with a message that names the cause and the cure."""

import re
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits

import nilcps
from nilcps import InputError
from nilcps._config.load import validate
from nilcps._config.text import read_yaml
from nilcps._workflow.planning import make_plan
from support import CLOSURE, DUST, assert_mentions, random_map, refusal, small_config, write_map

pytestmark = pytest.mark.usefixtures("workdir")

SKY = random_map(0)


def changed(path, value):
    """The small config with the value at a dotted path replaced."""
    config = section = small_config()
    *parents, key = [int(part) if part.isdigit() else part for part in path.split(".")]
    for parent in parents:
        section = (
            section[parent]
            if parent in section or isinstance(parent, int)
            else section.setdefault(parent, {})
        )
    section[key] = value
    return config


@pytest.mark.parametrize(
    ("path", "value", "parts"),
    [
        ("lmx", 3, ["lmx: unknown key", "Did you mean lmax?"]),
        ("ilc.bias_tol", 0.1, ["ilc.bias_tol", "bias_tolerance"]),
        ("bias_tolerance", 0.1, ["Did you mean ilc.bias_tolerance?"]),
        ("channels.1.frequency", 3, ["channels[1].frequency", "frequency_ghz"]),
        ("nside", None, ["nside", "required"]),
        ("nside", 12, ["nside", "power of 2"]),
        ("nside", 2**14, ["nside", "8192"]),
        ("lmax", 10**6, ["lmax", "16384"]),
        ("lmax", 24, ["lmax", "23", "raise nside to 16"]),
        ("lmax", True, ["lmax", "number"]),
        ("seed", -1, ["seed", "-1"]),
        ("channels.0.noise_uk_arcmin", float("nan"), ["channels[0].noise_uk_arcmin", "finite"]),
        ("channels.0.name", "a; rm -r", ["channels[0].name", "not safe"]),
        ("channels.0.name", "B", ["channels", "b appears 2 times"]),
        ("components.1.name", "../up", ["components[1].name", "not safe"]),
        ("components.1.name", "my-noise", ["components[1].name", "underscores"]),
        ("output_dir", "$(date)", ["output_dir", "not safe"]),
        ("components", [], ["components", "needs a sky"]),
        ("components.0.sed", "tzs", ["components[0].sed", "Did you mean tsz?"]),
        ("components.0.sed", [1, 2, 3], ["sed of cmb", "3 values for 2 channels"]),
        ("components.0.sed", {"type": "power_law"}, ["components[0].sed", "beta"]),
        ("components.0.unit", None, ["spectrum of cmb", "Add unit"]),
        ("components.0.map", "a.fits", ["components[0]", "exactly one"]),
        ("components.1.halos", {}, ["components[1]", "halos does not go with"]),
        ("components.1", {"name": "x", "maps": {"a": "a.fits"}}, ["maps of x", "channel b"]),
        (
            "components.1",
            {"name": "x", "simulate": "halos", "halos": {"mass_min": 1e11}},
            ["mass_min", "1e+08"],
        ),
        (
            "channels.0.noise_uk_arcmin",
            -1,
            ["channels[0].noise_uk_arcmin", "greater than or equal to 0"],
        ),
        ("components.1.amplitude", 0, ["singular", "Add noise"]),
        ("needlets.fwhm_arcmin", [300, 900], ["needlets.fwhm_arcmin", "decreasing"]),
        (
            "needlets",
            {"type": "cosine", "peaks": [0, 20, 40]},
            ["needlets", "scale 2", "raise lmax"],
        ),
        ("needlets", None, ["needlets", "Add"]),
        ("ilc.preserve", ["cbm"], ["ilc.preserve", "Did you mean cmb?"]),
        ("ilc.preserve", ["noise"], ["ilc.preserve", "no spectral response"]),
        ("ilc.deproject", ["tsz", "dust"], ["ilc.deproject", "3 constraints", "only 2"]),
        ("ilc.deproject", ["cmb"], ["ilc.deproject", "cmb appears 2 times"]),
        ("ilc.deproject", ["ksz"], ["ilc.deproject", "cannot tell cmb"]),
        ("ilc.deproject", [["tsz"], [], []], ["ilc.deproject", "3 lists for 2 scales"]),
        ("ilc.domain", "harmonic", ["ilc.bin_width", "Add it"]),
        ("weights", {"backend": "pyilc_output"}, ["weights", "directory"]),
        ("weights", {"backend": "pyilc", "path": "."}, ["weights.path", "pyilc/main.py"]),
        ("weights", {"directory": "."}, ["weights", "backend native"]),
        ("cross_maps", ["nois"], ["cross_maps", "Did you mean noise?"]),
        ("terms.save_tensors", ["cmb-cmb/a-a-0-7"], ["terms.save_tensors", "y-z/i-j-n-m"]),
        ("realisations", 10**5, ["realisations", "20,000"]),
        ("fields", ["T", "Q"], ["fields[1]", "'T', 'E' or 'B'"]),
        ("ilc.per_field", {"B": {}}, ["ilc.per_field.B", "fields has no B"]),
        ("ilc.covariance", "cross_split", ["ilc.covariance", "splits: 2"]),
        ("ilc.lmin", 12, ["ilc.lmin", "Lower it"]),
        ("channels.0.knee_ell", 30, ["channels[0]", "knee_slope"]),
        ("weights.from_data", True, ["weights.from_data", "no data"]),
        ("data", {"maps": {"a": "a.fits"}}, ["data.maps", "channel b has no file"]),
        ("data", {"simulate": "cmb"}, ["data", "maps"]),
        ("bandpowers.edges", [2, 14], ["bandpowers.edges", "14 is beyond lmax + 1 = 13"]),
        ("bandpowers.edges", [8, 2], ["bandpowers", "must rise"]),
        ("bandpowers.apodise_deg", 2, ["bandpowers.apodise_deg", "no mask"]),
        ("inference.parameters", {"cbm": [0, 1]}, ["inference.parameters", "Did you mean cmb?"]),
        ("inference.parameters", {"cmb": [2, 1]}, ["parameters.cmb", "low below high"]),
        ("inference.parameters", {"r": [0, 1]}, ["r needs", "simulate: cmb"]),
        ("mask", "nowhere.fits", ["nowhere.fits", "does not exist"]),
    ],
)
def test_a_bad_setting(path, value, parts):
    assert_mentions(refusal(changed(path, value)), *parts)


def test_a_scale_with_too_few_modes_for_its_tolerance_takes_the_whole_sky():
    config = small_config(needlets={"type": "cosine", "peaks": [0]})
    result = nilcps.analyse(config | {"ilc": {"preserve": ["cmb"], "bias_tolerance": 1e-4}})
    # 2 × 1 degree of freedom, over 13² modes.
    assert_mentions(*result.warnings, "Scale 0", "ilc.bias_tolerance", "whole sky", "1.2% of the")
    whole_sky = nilcps.analyse(config | {"ilc": {"preserve": ["cmb"], "domain": "pixel"}})
    found, expected = (one.weight_map("cmb", 0, 0) for one in (result, whole_sky))
    np.testing.assert_allclose(found, expected, rtol=1e-3)
    narrow = small_config(needlets={"type": "cosine", "peaks": [0, 1, 13]})
    assert_mentions(refusal(narrow), "needlets", "scale 0 has too few modes")


def test_explicit_estimators_that_cannot_fit_are_refused_with_the_estimate():
    config = small_config(nside=64, lmax=100, terms={"estimator": "explicit"})
    message = refusal(config)
    assert_mentions(message, "terms.estimator", "GB", "contracted")
    make_plan(validate(config | {"lmax": int(re.search(r"Lower lmax to (\d+)", message)[1])}))


@pytest.mark.parametrize(("channels", "refused"), [(20, False), (60, True)])
def test_many_term_jobs_point_to_block(channels, refused):
    listed = [{"name": i, "frequency_ghz": 50 + i, "noise_uk_arcmin": 1} for i in range(channels)]
    config = small_config(nside=64, lmax=100, channels=listed, terms={"granularity": "term"})
    config["needlets"]["fwhm_arcmin"] = [200]
    message = refusal(config) if refused else make_plan(validate(config)).warnings.lines()[0]
    assert "granularity: block" in message


def truncated(name, size):
    path = Path(write_map(name, SKY, "K"))
    path.write_bytes(path.read_bytes()[:size])
    return name


def image():
    fits.PrimaryHDU(np.ones((4, 4))).writeto("m.fits")
    return "m.fits"


def catalogue():
    fits.BinTableHDU.from_columns([fits.Column("RA", "D", array=np.ones(768))]).writeto("m.fits")
    return "m.fits"


def text():
    Path("m.fits").write_text("<html>404</html>")
    return "m.fits"


def short_alm():
    hp.write_alm("m.fits", hp.map2alm(SKY, lmax=8))
    return "m.fits"


def with_pixel(value, **options):
    return write_map("m.fits", np.r_[value, SKY[1:]], "K", **options)


@pytest.mark.parametrize(
    ("make", "keys", "parts"),
    [
        (lambda: "m.fits", {}, ["does not exist"]),
        (lambda: truncated("m.fits", 8000), {}, ["truncated"]),
        (lambda: truncated("m.fits", 3500), {}, ["truncated"]),
        (lambda: truncated("m.fits", 0), {}, ["truncated"]),
        (lambda: truncated("m.fits.gz", 3000), {}, ["truncated"]),
        (text, {}, ["not a FITS file"]),
        (image, {}, ["is an image", "not a HEALPix file"]),
        (catalogue, {}, ["not a HEALPix file", "ORDERING"]),
        (short_alm, {"unit": "K"}, ["ends at ℓ = 8", "Lower lmax"]),
        (lambda: write_map("m.fits", SKY), {}, ["no unit", "Add unit"]),
        (lambda: write_map("m.fits", SKY, "mK"), {"unit": "uK"}, ["mK", "unit: uK"]),
        (lambda: write_map("m.fits", SKY, "K_RJ"), {"unit": "K_CMB"}, ["K_RJ", "unit: K_CMB"]),
        (lambda: write_map("m.fits", SKY), {"unit": "furlong"}, ["furlong", "MJy/sr"]),
        (lambda: write_map("m.fits", SKY, "MJy/sr"), {}, ["needs a frequency"]),
        (lambda: write_map("m.fits", SKY, "K"), {"sed": "tsz"}, ["Compton-y"]),
        (lambda: write_map("m.fits", SKY, "K"), {"column": 2}, ["no column 2"]),
        (lambda: write_map("m.fits", np.ones(192), "K"), {}, ["nside 4", "lmax ≤ 11"]),
        (lambda: with_pixel(np.nan), {}, ["1 UNSEEN or NaN", "mask"]),
        (lambda: with_pixel(hp.UNSEEN, dtype=np.float32), {}, ["1 UNSEEN or NaN"]),
        (lambda: with_pixel(hp.UNSEEN, partial=True), {}, ["1 UNSEEN or NaN"]),
    ],
)
def test_a_bad_map(make, keys, parts):
    config = small_config()
    config["components"].append({"name": "mine", "sed": "cmb", "map": make()} | keys)
    assert_mentions(refusal(config), "m.fits", *parts)


def test_missing_pixels_must_be_inside_the_mask():
    config = small_config(mask=write_map("mask.fits", np.arange(768) != 5))
    config["components"].append({"name": "mine", "sed": "cmb", "map": with_pixel(np.nan)})
    assert_mentions(refusal(config), "m.fits", "outside the mask")


def test_maps_in_different_frames():
    config = small_config(mask=write_map("mask.fits", np.ones(768), coord="G"))
    config["cross_maps"] = [{"name": "t", "map": write_map("t.fits", SKY, coord="C")}]
    assert_mentions(refusal(config), "mask.fits is Galactic", "t.fits is equatorial", "Rotate")


@pytest.mark.parametrize(
    ("path", "table", "parts"),
    [
        ("channels.0.beam_file", np.c_[np.arange(9), np.ones(9)], ["ends at ℓ = 8"]),
        ("channels.0.beam_file", np.c_[np.arange(20), np.arange(20) ** 2], ["low multipoles"]),
        ("channels.0.bandpass_file", [[8e10, 0], [9e10, 1], [1e11, 0]], ["in GHz"]),
        ("components.0.spectrum", np.c_[np.arange(20), -np.ones(20)], ["negative power"]),
        ("needlets", np.full((13, 2), 0.5), ["must sum to 1", "0.5"]),
    ],
)
def test_a_bad_table(path, table, parts):
    np.savetxt("table.txt", table)
    value = {"type": "file", "file": "table.txt"} if path == "needlets" else "table.txt"
    assert_mentions(refusal(changed(path, value)), "table.txt", *parts)


@pytest.mark.parametrize(
    ("content", "part"),
    [("lmax: 1\nlmax: 2\n", "line 2: the key lmax"), ("a: [1\nb: 2\n", "line 2"), ("", "no keys")],
)
def test_bad_yaml(content, part):
    Path("c.yaml").write_text(content)
    with pytest.raises(InputError, match=f"c.yaml.*{part}"):
        read_yaml(Path("c.yaml"))


def test_a_refused_run_prints_one_message_and_leaves_the_results(workdir):
    config = small_config()
    config["components"].append({"name": "mine", "sed": "cmb", "map": with_pixel(0)})
    workdir.run(config, CLOSURE)
    before = workdir.snapshot()
    with_pixel(np.nan)
    for bad, part in (
        (config, "m.fits has 1 UNSEEN"),
        (config | {"sede": 1}, "Did you mean seed?"),
    ):
        run = workdir.run(bad, CLOSURE, succeeds=False)
        assert run.output.count(part) == 1
        assert "Traceback" not in run.output
        assert not run.jobs
    assert workdir.snapshot() == before

    # Only the data can show that two channels are the same map.
    config["components"] = [
        DUST | {"amplitude": 0},
        {"name": "twice", "maps": dict.fromkeys("ab", with_pixel(0))},
    ]
    run = workdir.run(config, CLOSURE, succeeds=False)
    assert "the covariance of the channels is singular" in run.output
    assert "Traceback" not in run.output
    tables = {path: state for path, state in before.items() if path.suffix == ".csv"}
    assert tables.items() <= workdir.snapshot().items()
