"""A bad config is refused with a message that names the key and says what to do."""

from pathlib import Path

import pytest

from cases.spoiled_configs import changed
from nilcps import InputError
from nilcps._config.text import read_yaml
from support import assert_mentions, refusal

pytestmark = pytest.mark.usefixtures("workdir")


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
        ("lmax", 10**6, ["lmax", "20000"]),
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


@pytest.mark.parametrize(
    ("content", "part"),
    [("lmax: 1\nlmax: 2\n", "line 2: the key lmax"), ("a: [1\nb: 2\n", "line 2"), ("", "no keys")],
)
def test_bad_yaml(content, part):
    Path("c.yaml").write_text(content)
    with pytest.raises(InputError, match=f"c.yaml.*{part}"):
        read_yaml(Path("c.yaml"))
