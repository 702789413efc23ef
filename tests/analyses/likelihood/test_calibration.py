"""Errors of the gains, the beams, the pixel window and the noise, on maps that healpy makes."""

import healpy as hp
import numpy as np
import pytest

import gains
import nilcps
from cases.stokes_layouts import random_alms
from nilcps._analyses.likelihood.theory import Camb
from nilcps._ilc.solve import ilc_weights, with_gain_errors
from nilcps._ilc.weights import ScaleWeights
from nilcps._spectra.mean_weights import mean_weights
from nilcps._sphere.healpix import from_map
from nilcps._sphere.healpix_map import HealpixMap
from support import NOISE, assert_mentions, camb_spectra, channels, heights, small_config

NSIDE, LMAX = 32, 64
CMB = {"name": "cmb", "simulate": "cmb"}
BANDS = [(100, 80, 77), (143, 60, 33), (217, 50, 47)]


def spectra():
    return camb_spectra("cmb", LMAX)


@pytest.fixture(autouse=True)
def quick_theory(monkeypatch):
    """In place of CAMB, for A_s, n_s and r."""
    tensor = camb_spectra("tensor", LMAX)
    scalar, ell = spectra(), np.maximum(np.arange(LMAX + 1), 1)

    def theory(self, point):
        tilt = (ell / 40) ** (point.get("ns", 0.965) - 0.965)
        return point.get("As", 2.1e-9) / 2.1e-9 * tilt * scalar + point.get("r", 0) * tensor

    monkeypatch.setattr(Camb, "__call__", theory)


def white(rng, level, *shape):
    rms = 1e-6 * level / hp.nside2resol(NSIDE, arcmin=True)
    return rng.normal(0, rms, (*shape, 12 * NSIDE**2))


def fit(gain=1, beam=1, averaged=False, brighter=1, channel=(), data=(), **changes):
    """The errors are those of 143 GHz."""
    rng, cmb, maps = np.random.default_rng(0), random_alms(1, LMAX, spectra()[:3])[0], {}
    for ghz, fwhm, level in BANDS:
        factors = (gain, beam) if ghz == 143 else (1, 1)
        sky = hp.alm2map(cmb, NSIDE * (1 + 3 * averaged), fwhm=np.radians(factors[1] * fwhm / 60))
        maps[f"f{ghz}"] = list(
            factors[0] * (hp.ud_grade(sky, NSIDE) + white(rng, brighter * level * 2**0.5, 2))
        )
    config = small_config(
        nside=NSIDE,
        lmax=LMAX,
        splits=2,
        channels=[plain | dict(channel) for plain in channels(*BANDS)],
        components=[],
        data=None if data is None else {"maps": maps, "pixel_window": False} | dict(data),
        needlets={"type": "cosine", "peaks": [0]},
        ilc={"preserve": ["cmb"], "bias_tolerance": 0.01},
        weights={"tolerance": 1e-4},
        bandpowers={"bin_width": 9, "flat": "dl"},
        likelihood={"parameters": ["As", "ns"]},
    )
    return nilcps.analyse(config | changes)


def shifts(result, term, channel="f143"):
    rows = result.table("shifts").query("term == @term and component == @channel")
    return rows.shift_over_sigma.to_numpy()


def moved(result, reference):
    return ((result.fit().best - reference.fit().best) / reference.fit().sigma).to_numpy()[:2]


def warned(result, words):
    return any(words in line for line in result.warnings)


def test_each_shift_is_that_of_maps_with_that_error():
    exact = fit(brighter=1.5)
    for term, wrong in (("gain", fit(1.001, brighter=1.5)), ("beam", fit(beam=1.01, brighter=1.5))):
        assert np.abs(moved(wrong, exact)).max() > 0.2
        np.testing.assert_allclose(shifts(exact, term), moved(wrong, exact), atol=0.05)


def test_gains_are_warned_of_where_they_matter_and_are_not_stated():
    assert warned(fit(1.002), "gain_sigma")
    assert warned(fit(brighter=0.1), "takes the beams for exact")
    assert not warned(fit(brighter=30), "for exact")
    assert not warned(fit(brighter=0.1, channel={"gain_sigma": 0}), "gain_sigma")


def test_a_forecast_gets_the_shifts_and_no_warning():
    deep = channels(*((ghz, fwhm, 3) for ghz, fwhm, _ in BANDS))
    forecast = fit(
        data=None,
        channels=deep,
        components=[CMB, NOISE],
        likelihood={"parameters": "As", "templates": "none"},
    )
    assert abs(shifts(forecast, "gain").item()) > 1
    assert not warned(forecast, "for exact")


def test_with_gain_sigma_the_fit_is_right_and_hardly_wider():
    # One channel with an exact gain has no ILC to bias it.
    exact = fit(ilc={"preserve": ["cmb"], "per_field": {"T": {"channels": ["f143"]}}})
    wrong, stated = fit(1.005), fit(1.005, channel={"gain_sigma": 0.005})
    assert np.abs(moved(wrong, exact)).max() > 3
    assert np.abs(moved(stated, exact)).max() < 0.3
    np.testing.assert_allclose(stated.fit().sigma, exact.fit().sigma, rtol=0.1)
    assert not warned(stated, "gain")


def test_the_error_of_the_amplitude_holds_that_of_the_gains():
    """Three channels that weigh alike: the power has an error of 2σ / √3."""
    amplitude = {"likelihood": {"parameters": ["As"]}}
    exact, stated = (
        fit(channel={"gain_sigma": sigma}, **amplitude).fit() for sigma in (1e-3, 0.03)
    )
    added = (stated.sigma / stated.best) ** 2 - (exact.sigma / exact.best) ** 2
    assert np.sqrt(added.item()) == pytest.approx(2 * 0.03 / np.sqrt(3), rel=0.03)
    assert abs(stated.best - exact.best).item() < 0.3 * exact.sigma.item()


@pytest.mark.parametrize("signal_to_noise", [1e2, 1e5, 1e8])
def test_the_signal_survives_gain_errors_at_any_signal_to_noise(signal_to_noise):
    response, errors = np.array([1, -2, 0.5, 3]), np.array([2e-3, -2e-3, 0, 0])
    true = response * (1 + errors)
    covariance = signal_to_noise * np.outer(true, true) + np.diag(response**2)
    plain, loaded = (
        ilc_weights(matrix, response[None], [np.zeros((0, 4))])[0] @ true
        for matrix in (covariance, with_gain_errors(covariance, response, np.full(4, 2e-3)))
    )
    # Dick et al.'s closed form.
    assert plain == pytest.approx(1 / (1 + signal_to_noise * errors @ errors), rel=1e-4)
    assert abs(loaded - 1) < 5e-4


def test_mean_weights_are_means_under_the_squared_mask():
    z, mask = heights(NSIDE), np.clip(heights(NSIDE), 0, 1)
    scale = ScaleWeights(np.array([1, 0.5]), from_map(z, 4)[None, None])
    expected = np.average(z, weights=mask**2) * np.array([1, 0.25])
    np.testing.assert_allclose(
        mean_weights([scale], HealpixMap.of(mask))[0, 0], expected, rtol=1e-3
    )


def test_over_skies_with_random_gains_the_pulls_are_unit_gaussians():
    config = gains.config_of(4, LMAX, 0.03, 10)
    config["likelihood"]["parameters"] = ["As"]
    pulls = gains.fits_of(config, 0.03, 40)["As"]
    assert abs(pulls.mean()) < 0.4
    assert 0.75 < np.sqrt(np.mean(pulls**2)) < 1.25


def test_an_unstated_pixel_window_is_warned_of_with_its_shift():
    # The shifts are of first order, so keep to where the window is near 1.
    options = {"averaged": True, "likelihood": {"parameters": ["As", "ns"], "lmax": 46}}
    unstated, stated = (
        fit(**options, data={"pixel_window": has_window}) for has_window in (None, True)
    )
    assert warned(unstated, "Set pixel_window")
    assert not warned(stated, "pixel_window")
    assert not warned(fit(), "pixel_window")
    result = -moved(stated, unstated)
    np.testing.assert_allclose(shifts(unstated, "pixel_window", "all"), result, rtol=0.2)


@pytest.mark.parametrize(("field", "name", "warns"), [("B", "r", True), ("T", "As", False)])
def test_a_fit_that_rests_on_the_models_noise_says_so(field, name, warns):
    rng, sky = np.random.default_rng(0), hp.alm2map(random_alms(1, LMAX, spectra()[:3]), NSIDE)
    config = small_config(
        nside=NSIDE,
        lmax=LMAX,
        fields=[field],
        channels=channels((100, 0, 5)),
        components=[CMB, NOISE],
        data={"maps": {"f100": sky + white(rng, 5 * 2**0.5, 3)}, "pixel_window": False},
        needlets={"type": "cosine", "peaks": [0]},
        bandpowers={"bin_width": 9},
        likelihood={"parameters": [name], "skies": 10},
    )
    lines = [line for line in nilcps.analyse(config).warnings if "splits" in line]
    assert len(lines) == warns
    assert_mentions(" ".join(lines), *["model's noise", f"move {name} by"] * warns)
