"""The errors of bandpowers, against the scatter of simulations."""

from dataclasses import replace

import healpy as hp
import numpy as np
import pytest

import nilcps
from cases.white_skies import ELL, LMAX, NSIDE, WHITE, Pipeline, flat, knox, sky_of
from nilcps._spectra.covariance import GaussianCovariance
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import modes
from support import NOISE, channels, heights, power_law

pytestmark = pytest.mark.usefixtures("workdir")

HITS = 1 + 19 * heights(NSIDE) ** 8


@pytest.mark.parametrize("splits", [2, 3, 6])
def test_the_cross_split_error_of_noise_falls_with_more_splits(splits):
    _, error = Pipeline(sky_of(NOISE, splits=splits)).many(30, "cross_split")
    expected = knox(2 * WHITE**2 * splits / (splits - 1))
    np.testing.assert_allclose(error.mean(axis=0)[0], expected, rtol=0.04)


@pytest.mark.parametrize("splits", [1, 2])
def test_signal_times_uneven_noise_has_its_own_factor(splits):
    """Under a mask that favours the noisy side, without splits to tell the noise too."""
    z = heights(NSIDE)
    mask, variance = 0.6 + 0.4 * z, np.exp(5 * z)
    variance *= np.mean(1 / variance)
    signal = 3 * variance.mean()
    config = sky_of(flat("cmb", signal * WHITE), NOISE, splits=splits)
    config["channels"][0]["hits_map"] = 1 / variance
    config["bandpowers"]["mask"] = mask
    pipeline = Pipeline(config)
    # Exactly: a bandpower is aᵀ Q a, and the masked a_ℓm have the covariance C.
    basis = np.array([healpix.to_map(unit, NSIDE) for unit in np.eye((LMAX + 1) ** 2)])

    def times(pixels):
        return basis * pixels @ basis.T * hp.nside2pixarea(NSIDE)

    c = WHITE * times(mask) @ times(signal + variance) @ times(mask)
    forms = np.repeat(pipeline.coupling.decoupling[0, 0] / modes(LMAX), modes(LMAX), axis=1)
    expected = np.sqrt(2 * np.einsum("bi,ij,bj->b", forms, c**2, forms))
    np.testing.assert_allclose(pipeline.many(60, "auto")[1].mean(axis=0)[0], expected, rtol=0.04)


def test_the_hits_of_a_channel_without_weight_do_not_count():
    config = sky_of(NOISE, channels=channels((90, 0, 100), (150, 0, 1e4)))
    config["channels"][1]["hits_map"] = HITS**3
    config["ilc"]["bias_tolerance"] = 0.005
    _, error = Pipeline(config).many(20, "auto")
    np.testing.assert_allclose(error.mean(axis=0)[0], knox(2 * WHITE**2), rtol=0.05)


def test_each_field_has_the_errors_of_its_own_depth():
    config = sky_of(NOISE, fields=["T", "B"], splits=2)
    config["channels"][0]["variance_pol_map"] = 1e-13 * HITS**2
    ratios = Pipeline(config).error_over_scatter(300)
    np.testing.assert_allclose(ratios, 1, atol=0.16)


def test_a_spectrum_has_the_same_errors_alone_as_beside_those_with_other_windows():
    coupling = Pipeline(sky_of(NOISE, fields=["T", "E", "B"])).coupling
    gains = np.outer([1, 1, 2], [1, 1, 2])[..., None, None]
    covariance = GaussianCovariance(replace(coupling, decoupling=gains * coupling.decoupling), None)
    spectra = (np.eye(3) + 0.3)[..., None] / (1 + ELL)
    pairs = [(0, 0), (0, 1), (0, 2), (1, 1), (2, 2)]
    together = np.diag(covariance.of(pairs, 0, spectra))
    alone = [np.diag(covariance.of([pair], 0, spectra)) for pair in pairs]
    np.testing.assert_allclose(together, np.ravel(alone), rtol=1e-12)


def test_the_depth_follows_the_channel_that_each_scale_uses():
    """The uneven channel is deeper, but its 1/f noise leaves the large scales to the even one."""
    config = sky_of(NOISE, channels=channels((90, 0, 100), (150, 0, 0.1)), splits=2)
    config["channels"][1] |= {"hits_map": 1 / HITS**2, "knee_ell": 60, "knee_slope": -8}
    config["ilc"] = {"preserve": "cmb", "domain": "harmonic", "bin_width": 8}
    config["bandpowers"]["edges"] = [3, 6, 26, 33]
    ratios = Pipeline(config).error_over_scatter(400)
    np.testing.assert_allclose(ratios[0, [0, 2]], 1, atol=0.16)


def test_what_holes_leak_from_the_largest_scales_is_in_the_errors():
    holes = 1.0 * (np.random.default_rng(0).random(12 * NSIDE**2) > 0.1)
    ratios = Pipeline(sky_of(power_law("cmb", 1000, -1), mask=holes)).error_over_scatter(300)
    np.testing.assert_allclose(ratios, 1, atol=0.25)


def test_flat_dl_returns_a_flat_dl_under_a_mask():
    config = sky_of(power_law("cmb", 1000), mask=1.0 * (np.abs(heights(NSIDE)) > 0.3))
    result = nilcps.analyse(config | {"bandpowers": {"edges": [2, 13, 23, 33], "flat": "dl"}})
    middles, theory = result.bandpowers().ell_eff, (ELL > 1) / np.maximum(ELL * (ELL + 1), 1)
    np.testing.assert_allclose(result.windows("cmb", "cmb") @ theory, 1 / (middles * (middles + 1)))
    whole = nilcps.analyse(config | {"mask": None, "bandpowers": {"edges": [5, 20], "flat": "dl"}})
    dl = ELL * (ELL + 1) * hp.anafast(whole.ilc_map("cmb"), lmax=LMAX, iter=10)
    assert whole.bandpowers().power.item() == pytest.approx(
        dl[5:20].mean() / (12 * 13), rel=1e-6, abs=0
    )
