"""Observed maps alone give a clean map, its bandpowers and a report."""

import re

import healpy as hp
import numpy as np
import pandas as pd
import pytest

import nilcps
from support import (
    assert_close,
    assert_mentions,
    heights,
    random_map,
    refusal,
    shared,
    small_config,
    write_map,
)


def observed(**changes):
    cmb, rng = random_map(0, 16, 24, 2e-6), np.random.default_rng(0)
    files = {
        name: [
            write_map(f"{name}{n}.fits", cmb + 1e-5 * rng.normal(size=3072), "K") for n in (1, 2)
        ]
        for name in "ab"
    }
    config = small_config(nside=16, lmax=24, splits=2, data={"maps": files}, figures={"dpi": 30})
    del config["components"]
    return config | {"bandpowers": {"mask": {"latitude_cut_deg": 15}, "bin_width": 7}} | changes


@pytest.mark.slow
def test_the_workflow_and_the_api_need_no_components(workdir):
    config = observed()
    with_model = config | {"components": small_config()["components"]}
    workdir.run(with_model)
    before = workdir.table("bandpowers").query("sky == 'data'").reset_index(drop=True)
    assert not {"component", "weights", "data_bandpowers"} & set(workdir.run(config).jobs)
    results, in_memory = nilcps.open_results(), nilcps.analyse(config)
    for result in (results, in_memory):
        pd.testing.assert_frame_equal(result.bandpowers(), before, rtol=1e-9, atol=0)
        np.testing.assert_allclose(
            result.ilc_map("cmb"), hp.read_map("results/maps/data_cmb.fits"), atol=1e-15
        )
        assert "ΛCDM theory" in [
            line.get_label() for line in result.plot_bandpowers().axes[0].lines
        ]
        with pytest.raises(nilcps.InputError, match="Add components"):
            result.budget()
    # Nothing of the model is left to pass for current.
    assert sorted(path.stem for path in results.path.glob("spectra/*.csv")) == [
        "band_limit", "bandpowers", "inputs", "null_test", "theory", "theory_bandpowers",
    ]  # fmt: skip
    assert not (results.path / "closure.json").exists()
    page = (results.path / "report.html").read_text()
    assert re.findall('<img alt="(\\w+)"', page)[:2] == ["bandpowers", "clean_map"]


@pytest.mark.parametrize("key", [{"realisations": 2}, {"coupling_matrices": True}])
def test_what_needs_a_model_says_so(workdir, key):
    assert_mentions(refusal(observed(**key)), *key, "Add components")


def test_decompose_takes_data_alone(workdir):
    maps = [random_map(0) + random_map(seed, rms=1e-7) for seed in (1, 2)]
    filters = nilcps.cosine_needlets([0], 12)
    options = {"frequencies_ghz": [90, 150], "filters": filters, "bias_tolerance": 0.1}
    result = nilcps.decompose({}, data=maps, preserve="cmb", **options).ilc_map("cmb")
    beside_a_model = nilcps.decompose({"cmb": maps[0]}, data=maps, preserve="cmb", **options)
    assert_close(result, beside_a_model.ilc_map("cmb", "data"), 1e-9)


def test_wmaps_nine_years_give_the_first_peak(monkeypatch):
    monkeypatch.chdir(shared("reference/wmap9"))
    result = nilcps.analyse("config.yaml")
    data, theory = result.bandpowers()[2:], result.table("theory_bandpowers")[2:]
    assert np.all(np.abs(data.power - theory.power) < 2 * data.error)
    assert ["ilc.covariance_mask" in line for line in result.warnings] == [True]
    # At high latitudes, W is the cleanest band. It differs by its own noise and dust.
    band = 1e-3 * hp.read_map("wmap_band_smth_imap_r7_9yr_W_v5.fits")
    high = np.abs(heights(128)) > 0.7
    assert np.corrcoef(result.ilc_map("cmb")[high], band[high])[0, 1] > 0.97
