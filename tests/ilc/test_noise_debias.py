"""Weights from a covariance without some of its noise."""

import numpy as np
import pytest

import nilcps
from cases.four_channels import (
    best_weights,
    config,
    from_maps,
    residual,
    response,
    weights,
    white_sky,
)
from support import NOISE, assert_close, power_law, relative_rms


class TestNoiseDebias:
    @pytest.mark.parametrize("share", [0.4, 0.8])
    def test_it_takes_that_share_of_the_noise_from_the_covariance(self, share):
        noise = white_sky(0, 1e-6, 4) * np.array([[1], [2], [1], [3]])
        sky = white_sky(10, 1e-6, 4) + np.outer(response("dust"), white_sky(9, 1e-5))
        ilc = {"domain": "pixel", "noise_debias": share}
        result = weights(nilcps.analyse(from_maps(ilc, sky=sky, noise=noise)), scale=0)[:, 0]
        plain, debiased = (
            best_weights(np.cov(sky + noise) - debiased * np.cov(noise), np.ones((1, 4)), [1])
            for debiased in (0, share)
        )
        assert relative_rms(result, debiased) < 0.05 * relative_rms(plain, debiased)

    def test_too_much_stated_noise_is_warned_of(self):
        raw = from_maps({"noise_debias": 0.5}, sky=white_sky(0, 1e-8, 4))
        assert any("not positive definite" in line for line in nilcps.analyse(raw).warnings)

    def test_all_of_the_splits_noise_is_cross_split_and_none_is_the_plain_ilc(self):
        plain, mixed, cross = (
            nilcps.analyse(config(ilc, splits=2))
            for ilc in ({}, {"noise_debias": [0, 1, 1]}, {"covariance": "cross_split"})
        )
        assert_close(weights(mixed, scale=0), weights(plain, scale=0), 1e-9)
        assert_close(weights(mixed), weights(cross), 1e-9)

    def test_drawn_noise_does_what_the_splits_do(self):
        sky = [power_law("cmb", 1, 2), power_law("dust", 300, 2), NOISE]
        plain, drawn, split = (
            residual(
                nilcps.analyse(
                    config(
                        {"domain": "pixel", "noise_debias": share}, components=sky, splits=splits
                    )
                )
            )
            for share, splits in ((0, 1), (0.7, 1), (0.7, 2))
        )
        assert drawn < 0.3 * plain
        assert drawn == pytest.approx(split, rel=0.3, abs=0)
