"""Weighting the covariance where the noise is uneven."""

import numpy as np
import pytest

import nilcps
from nilcps._analyses.registry import plan_of
from nilcps._config.load import validate
from support import NOISE, channels, heights, power_law, shared, small_config

pytestmark = pytest.mark.usefixtures("workdir")


@pytest.mark.slow
def test_so_needs_its_covariances_weighted_and_is_told_so(monkeypatch):
    monkeypatch.chdir(shared("reference/so"))
    config = nilcps.read_config("config.yaml")
    plain = nilcps.analyse(config)
    assert "ilc.covariance_weight: analysis" in " ".join(plain.warnings)
    config["ilc"]["covariance_weight"] = "analysis"
    result = nilcps.analyse(config)
    (before,), (row,) = (
        analysis.table("equivalent_r").query("part == 'residual'").itertuples()
        for analysis in (plain, result)
    )
    print(f"the Galaxy leaves r = {row.r:.4f}, at σ = {row.sigma_r:.4f}; before, {before.r:.4f}")
    assert (row.r < 0.003, row.sigma_r < 0.0018, result.warnings) == (True, True, [])


@pytest.mark.parametrize("weight", ["analysis", "depth"])
def test_a_covariance_weight_keeps_noisy_edges_from_steering_the_weights(weight):
    config = small_config(nside=32, lmax=64, channels=channels((100, 0, 30), (220, 0, 30)))
    for channel in config["channels"]:
        channel["hits_map"] = np.where(np.abs(heights(32)) > 0.3, 1, 1e-4)
    config["components"] = [power_law("cmb", 1), power_law("dust", 1e4, 1), NOISE]
    config["ilc"]["bias_tolerance"] = 0.01
    config["bandpowers"] = {"mask": {"latitude_cut_deg": 25}, "apodise_deg": 10, "edges": [10, 65]}
    plain = nilcps.analyse(config)
    weighted = nilcps.analyse(config | {"ilc": config["ilc"] | {"covariance_weight": weight}})
    left = [
        analysis.bandpower_budget().query("part == 'residual'").power.item()
        for analysis in (plain, weighted)
    ]
    assert left[1] < left[0] / 10
    assert [
        "covariance_weight" in " ".join(analysis.warnings) for analysis in (plain, weighted)
    ] == [
        True,
        False,
    ]


@pytest.mark.parametrize("domain", ["needlet", "harmonic", "pixel"])
def test_only_a_pixel_ilc_is_warned_of_its_weights_scatter(domain, caplog):
    ilc = {"preserve": ["cmb"], "domain": domain, "bin_width": 7}
    plan_of(validate(small_config(ilc=ilc, bandpowers={})))
    assert ("which the bandpowers' errors omit" in caplog.text) == (domain == "pixel")
