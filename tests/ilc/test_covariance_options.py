"""What the covariance options do to the bias and the residuals."""

import gc
import weakref

import healpy as hp
import numpy as np
import pytest

import nilcps
from nilcps._ilc import domains, native
from nilcps._ilc.covariance import hollow_kernel
from nilcps._ilc.solve import cross_split_covariance
from nilcps._sky.beams import taper
from support import (
    NOISE,
    channels,
    heights,
    make_components,
    make_weights,
    power_law,
    random_map,
    small_config,
    write_map,
)

pytestmark = pytest.mark.usefixtures("workdir")


def variance(result, query, lowest):
    rows = result.terms.query(f"ell > {lowest} and ({query})")
    return np.sum((2 * rows.ell + 1) * rows.analytic)


def test_the_hollow_kernel_is_zero_at_its_centre_and_nowhere_negative():
    profile = hp.bl2beam(hollow_kernel(0.2, 0.05), np.linspace(0, 1, 200))
    assert abs(profile[0]) < 1e-10 * profile.max()
    assert profile.min() > -1e-10 * profile.max()


def test_exclude_centre_removes_most_of_the_ilc_bias_at_little_cost():
    config = small_config(nside=128, lmax=200, weights={"tolerance": 1e-3})
    config["channels"] = channels((90, 0, 150), (150, 0, 100), (220, 0, 150), (350, 0, 600))
    config["components"] = [power_law("cmb", 2000, 0.5), power_law("dust", 3e4, -0.4), NOISE]
    config["needlets"] = {"type": "cosine", "peaks": [0, 50, 100, 150, 201]}
    bias, left = np.zeros((2, 2))
    for seed, (at, exclude) in ((s, e) for s in range(3) for e in enumerate((False, True))):
        ilc = {"preserve": ["cmb"], "bias_tolerance": 0.03, "exclude_centre": exclude}
        result = nilcps.analyse(config | {"seed": seed, "ilc": ilc})
        assert result.closure_error < 1e-9
        bias[at] += variance(result, "y == 'cmb' and z != 'cmb'", 60)
        left[at] += variance(result, "y != 'cmb' and z != 'cmb'", 60)
    print(f"bias: {bias[1] / bias[0]:.3f}, residual: {left[1] / left[0]:.3f}")
    assert abs(bias[1] / bias[0]) < 0.2
    assert left[1] / left[0] < 1.03


def test_cross_split_weights_leave_less_dust():
    config = small_config(
        nside=64, lmax=128, splits=2, channels=channels((100, 0, 1000), (220, 0, 1000))
    )
    # Under a CMB far above the noise, its chance correlation with the dust would decide instead.
    config["components"] = [power_law("cmb", 100, 1), power_law("dust", 1e4, 1), NOISE]
    config["needlets"] = {"type": "cosine", "peaks": [0, 60, 129]}
    dust = []
    for covariance in ("auto", "cross_split"):
        result = nilcps.analyse(config | {"ilc": {"preserve": ["cmb"], "covariance": covariance}})
        assert result.closure_error < 1e-9
        dust.append(variance(result, "y == z == 'dust'", 1))
    print(f"dust, cross_split / auto: {dust[1] / dust[0]:.3f}")
    assert dust[1] < 0.3 * dust[0]


def test_an_indefinite_covariance_is_mended_and_reported():
    auto, noise = np.eye(2)[..., None], np.diag([0.2, 1.3])[..., None]
    mended, indefinite = cross_split_covariance(auto, noise, 0.01)
    np.testing.assert_allclose(np.diag(mended[..., 0]), [0.8, 0.01**2 / 0.3], rtol=2e-3)
    assert indefinite.tolist() == [True]
    config = small_config(
        splits=2, ilc={"preserve": ["cmb"], "bias_tolerance": 0.1, "covariance": "cross_split"}
    )
    result = nilcps.analyse(config)
    assert "not positive definite on" in result.warnings[0]
    assert result.closure_error < 1e-10


def test_a_covariance_mask_keeps_a_bright_ridge_from_steering_the_weights():
    # Band-limited, so that it does not ring from lmax, and 0.6 mK rms along the equator.
    ridge = np.exp(-((heights(64) / 0.08) ** 2) / 2) * random_map(5, 64, 80, 2e-5)
    config = small_config(nside=64, lmax=128, channels=channels((100, 60, 30), (220, 40, 30)))
    other_colour = {"name": "ridge", "sed": [5, 1.5], "map": write_map("ridge.fits", ridge, "K")}
    config["components"] = [
        power_law("cmb", 1000),
        power_law("dust", 1e4, 1),
        other_colour,
        NOISE,
    ]
    config["needlets"] = {"type": "cosine", "peaks": [0, 40, 80, 129]}
    config["bandpowers"] = {
        "mask": {"latitude_cut_deg": 15},
        "apodise_deg": 8,
        "edges": [2, 50, 90, 129],
    }
    left = []
    for mask in (None, {"latitude_cut_deg": 15}):
        result = nilcps.analyse(config | {"ilc": {"preserve": ["cmb"], "covariance_mask": mask}})
        assert result.closure_error < 1e-9
        assert result.table("mask_effect").change.abs().max() < 1e-6
        left.append(
            result.bandpower_budget()
            .query("part in ('residual', 'noise') and ell_min >= 50")
            .power.sum()
        )
    print(f"residual without the mask over that with it: {left[0] / left[1]:.1f}")
    assert left[0] > 3 * left[1]
    weights = [result.weight_map("cmb", channel, 3) for channel in range(2)]
    np.testing.assert_allclose(sum(weights), 1, atol=1e-10)
    # To null the dust takes a weight of 1.15, and to null the ridge −0.43.
    assert np.abs(weights[0]).max() < 1.5


def test_the_taper_and_lmin_shape_the_map_and_leave_the_bandpowers():
    config = small_config(nside=32, lmax=60, bandpowers={"edges": [10, 11, 12, 50, 51]})
    plain = nilcps.analyse(config)
    config["ilc"] |= {"taper_width": 20, "lmin": 10}
    shaped = nilcps.analyse(config)
    signals = [
        analysis.terms.query("y == z == 'cmb'").direct.to_numpy() for analysis in (plain, shaped)
    ]
    np.testing.assert_allclose(
        signals[1], signals[0] * taper(60, 20, 10) ** 2, rtol=1e-9, atol=1e-30
    )
    assert taper(60, 20, 10)[[9, 40]].tolist() == [0, 0.5]
    single = [
        analysis.bandpower_budget().query("part == 'signal' and ell_min == ell_max").power
        for analysis in (plain, shaped)
    ]
    np.testing.assert_allclose(*single, rtol=1e-9)


def test_a_scales_filtered_maps_are_freed_without_the_cycle_collector(monkeypatch, request):
    made = []

    def watched(*arguments):
        fields = domains.at_scale(*arguments)
        made.append(weakref.ref(fields[0]))
        return fields

    monkeypatch.setattr(native, "at_scale", watched)
    gc.disable()
    request.addfinalizer(gc.enable)
    make_weights(small_config(), make_components(small_config()))
    assert [reference() is None for reference in made] == [True, True]
