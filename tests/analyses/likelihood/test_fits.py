"""Fits to simulations and to WMAP: small versions of benchmarks/cosmology*.py."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import cosmology_wmap
import nilcps
import sweep_likelihood
from cases.cmb_measurement import CMB, COSMOLOGY, measurement, mock
from cosmology_trials import Trials, pulls_of, with_templates
from nilcps._analyses.likelihood.fit import best_fit
from nilcps._analyses.likelihood.theory import Camb
from nilcps._setup.theory import cosmology_of
from support import NOISE, camb_spectra, channels, power_law, shared
from sweep_mixes import Mix


def stand_in(spectra):
    """A theory without CAMB: `Alens` scales these spectra, and `ns` tilts them."""
    ell = np.maximum(np.arange(spectra.shape[-1]), 1)
    return lambda point: point["Alens"] * spectra * (ell / 30) ** (point["ns"] - 1)


def test_the_theory_is_that_of_the_simulated_skies_with_their_tensors():
    scalar, tensor = (camb_spectra(kind, 60, cosmology=COSMOLOGY) for kind in ("cmb", "tensor"))
    theory = Camb(cosmology_of(COSMOLOGY), 0, ["r"], 60, ["EE"])
    for r in (0.05, -1e-4):
        result, expected = theory({"r": r}), scalar + r * tensor
        np.testing.assert_allclose(result[:3, 2:], expected[:3, 2:], rtol=5e-3)


def test_other_foregrounds_and_another_cosmology_leave_no_bias():
    radio = power_law("radio", 60, 4)
    data = mock(CMB, radio | {"amplitude": 1.2}, NOISE, a_s=2.3e-9)
    config = measurement(
        {"skies": 10}, nside=64, lmax=120, components=[CMB, radio, NOISE], data=data
    )
    config["channels"] = channels((90, 0, 900), (150, 0, 600), (220, 0, 900))
    config["needlets"]["peaks"] = [0, 121]
    trials = Trials(config)
    ours = trials.without_scatter(trials.likelihood(0))
    theory, truth = stand_in(trials.spectra("model")), {"Alens": 2.3 / 2.1, "ns": 1}
    treatments = ours, with_templates(ours, {}, 0), replace(ours, bias=0 * ours.bias)
    fits = [best_fit(treatment, theory, {"Alens": 1, "ns": 1}, {}) for treatment in treatments]
    free, ignored, without_ilc_bias = pulls_of(fits, truth).abs().max(axis=1)
    print("E  ", free, ignored, without_ilc_bias)
    assert free < 0.3 < min(ignored, without_ilc_bias)


@pytest.mark.slow
def test_in_t_e_and_b_the_pulls_and_chi_squared_follow_their_distributions():
    sky = [CMB, power_law("dust", 100, spectrum_bb={"dl": 3, "index": -0.5, "pivot": 50}), NOISE]
    config = measurement(
        {"skies": 30},
        nside=16,
        lmax=30,
        fields=["T", "E", "B"],
        channels=channels((90, 0, 4), (150, 0, 3), (220, 0, 6)),
        components=sky,
        data=mock(*sky),
        needlets={"type": "cosine", "peaks": [0]},
    )
    config["bandpowers"] |= {"bin_width": None, "edges": [2, 6, 11, 17, 24, 31]}
    trials, truth = Trials(config), {"Alens": 1, "ns": 1}
    theory = stand_in(trials.spectra("model"))
    fits = [best_fit(trials.likelihood(n), theory, truth, {}) for n in range(100)]
    pulls = pulls_of(fits, truth)
    assert 0.85 < np.sqrt(np.mean(pulls.to_numpy() ** 2)) < 1.15
    assert (pulls.mean().abs() < 0.35).all()
    chi2 = [fit.chi2 for fit in fits]
    assert stats.kstest(chi2, stats.chi2(fits[0].dof).cdf).pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("number", [3, 13])
def test_it_holds_under_mixes_of_options_on_maps_by_healpy(number):
    result = sweep_likelihood.run(Mix(sweep_likelihood.choices()[number]), 30, number)
    assert not result.is_faulty, str(result)


def test_the_templates_and_the_windows_give_the_mean_of_other_skies_with_calibration_errors():
    sky = [power_law("cmb", 1e3, spectrum_ee={"dl": 1e3, "index": 2, "pivot": 50}), NOISE]
    sky[0]["spectrum_bb"] = {"dl": 10, "index": 2, "pivot": 50}
    config = measurement({"skies": 20}, nside=16, lmax=30, fields=["T", "E", "B"], components=sky)
    config["channels"] = channels((90, 0, 300), (150, 0, 300))
    for channel in config["channels"]:
        channel["errors"] = {"gain": 1.1}
    config |= {"data": mock(*sky), "mask": {"latitude_cut_deg": 10}}
    config["needlets"]["peaks"] = [0]
    ell = np.arange(31.0)
    flat = (ell > 1) * 2e-12 * np.pi / np.maximum(ell * (ell + 1), 1)
    spectra = np.array([1e3 * flat, *np.outer([1e3, 10, 0], flat * (ell / 50) ** 2)])
    trials = Trials(config, spectra)
    each = [trials.likelihood(n) for n in range(20)]
    model = each[0].signal(spectra) + each[0].fixed
    observed = np.mean([likelihood.observed for likelihood in each], axis=0)
    pulls = (observed - model) / each[0].errors(model)
    assert np.abs(pulls).max() < 3.5 / np.sqrt(20)
    gained = trials.simulations.mask_effect.mean(axis=0) / trials.simulations.whole_signal.mean(
        axis=0
    )
    np.testing.assert_allclose(gained[:3], 0.21, atol=0.04)
    assert (trials.simulations.leakage.mean(axis=0)[3] > each[0].errors(model)[3] / 2).any()


@pytest.mark.slow
def test_data_of_another_cosmology_are_judged_at_their_best_fit():
    config = measurement({"parameters": ["As"]}, components=[CMB, NOISE])
    config["data"] = mock(CMB, NOISE, a_s=4e-9)
    assert "model does not fit" in " ".join(nilcps.analyse(config | {"likelihood": None}).warnings)
    result = nilcps.analyse(config)
    (fit,) = result.fit().itertuples()
    assert abs(fit.best - 4e-9) < 3 * fit.sigma < 1e-9
    assert not [line for line in result.warnings if "χ²" in line]


@pytest.mark.slow
def test_wmap_has_the_published_amplitude(monkeypatch):
    monkeypatch.chdir(shared("reference/wmap9"))
    config = nilcps.read_config("config.yaml") | {"likelihood": {"parameters": "As"}}
    result = nilcps.analyse(config)
    best, sigma = cosmology_wmap.amplitude(result)
    assert abs(best - cosmology_wmap.PUBLISHED) < 2 * sigma < 0.02 * best
    assert set(result.table("shifts").term) == {"gain", "beam"}
    assert result.plot_shifts().axes
