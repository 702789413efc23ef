"""An earlier run's weights, on other maps."""

from pathlib import Path

import healpy as hp
import pytest

import nilcps
from cases.four_channels import LMAX, config, from_maps, white_sky
from nilcps._analyses.registry import plan_of
from nilcps._config.load import validate
from nilcps._files import store
from support import assert_mentions, assert_same_results, refusal, relative_rms, write_map


@pytest.mark.slow
@pytest.mark.xdist_group("earlier")
def test_an_earlier_runs_weights_go_onto_other_maps(workdir):
    sky = config()["components"]
    first = config(
        {"preserve": ["tsz", "cmb"], "deproject": ["dust"]},
        data={"mock": {"components": sky}},
        output_dir="first",
        frame="galactic",
        figures={"dpi": 40},
    )
    # Its weights and its record are all that is read, and the report would take most of the time.
    workdir.run(first, "--until", "weights")
    store.save_record(Path("first/run.json"), plan_of(validate(first)).setup.description)
    earlier, other = nilcps.analyse(first), white_sky(0, 1e-6, 4)
    raw = from_maps({}, other=other) | {"needlets": first["needlets"], "figures": {"dpi": 40}}
    raw["components"][0]["maps"] = {
        name: write_map(f"{name}.fits", entry, "K")
        for name, entry in raw["components"][0]["maps"].items()
    }
    raw["channels"].reverse()
    raw["weights"] = {"backend": "nilcps_output", "directory": "first"}
    workdir.run(raw)
    result = nilcps.open_results()
    assert_same_results(nilcps.analyse(raw), result)

    for sky, results in (
        ("data", result),
        ("model", nilcps.analyse(raw | {"weights": raw["weights"] | {"of": "model"}})),
    ):
        expected = 0
        for scale, window in enumerate(nilcps.cosine_needlets([0, 40, 65], LMAX)):
            pixels = sum(
                earlier.weight_map("cmb", at, scale, sky)
                * hp.smoothing(pixels, beam_window=window, lmax=LMAX)
                for at, pixels in enumerate(other)
            )
            expected += hp.smoothing(pixels, beam_window=window, lmax=LMAX)
        assert relative_rms(results.ilc_map("cmb"), expected) < 3e-3

    moved = [
        channel | {"frequency_ghz": 1.1 * channel["frequency_ghz"]} for channel in raw["channels"]
    ]
    for changes, words in [
        ({"needlets": {"type": "cosine", "peaks": [0, 30, 65]}}, ["another filter at scale 0"]),
        ({"ilc": {"preserve": ["mu"]}}, ["has no mu map", "tsz, cmb"]),
        ({"ilc": {"preserve": ["cmb"], "deproject": ["radio"]}}, ["does not remove"]),
        ({"ilc": {"preserve": ["tsz"]}, "channels": moved}, ["Σ g w", "frequencies"]),
        (
            {"ilc": {"preserve": ["cmb"], "per_field": {"T": {"channels": ["f90"]}}}},
            ["uses channel f150"],
        ),
        ({"frame": "equatorial"}, ["galactic", "Set frame"]),
    ]:
        assert_mentions(refusal(raw | changes, nilcps.check), "weights.directory", *words)
    assert "Choose another" in workdir.run(raw | {"output_dir": "first/"}, succeeds=False).output
