"""MC-NILC: weights for each cluster of pixels."""

import healpy as hp
import numpy as np
import pytest

import nilcps
from cases.four_channels import (
    LMAX,
    NSIDE,
    best_weights,
    config,
    from_maps,
    residual,
    response,
    weights,
    white_sky,
)
from support import NOISE, assert_close, heights, power_law, random_map, relative_rms


class TestGroups:
    @pytest.mark.parametrize("count", [3, 20])
    def test_each_value_of_a_label_map_gets_its_own_ilc(self, count):
        borders, height = np.array([0.34, 0.7]), heights(NSIDE)
        labels = np.searchsorted(borders, height)
        sky = white_sky(0, 1e-6, 4) * np.array([[1, 2, 3, 1], [3, 1, 1, 2], [2, 3, 1, 1]])[labels].T
        # Which group a pixel on a border joins is a matter of its grid.
        inland = np.abs(height - borders[:, None]).min(axis=0)
        sky = np.array(
            [hp.smoothing(channel * np.clip(10 * inland, 0, 1), lmax=LMAX) for channel in sky]
        )
        ilc = {"groups": {"tracer": 1.5 + labels, "count": count}}
        result = weights(nilcps.analyse(from_maps(ilc, sky=sky)), scale=0)
        for label in range(3):
            expected = best_weights(np.cov(sky[:, labels == label]), np.ones((1, 4)), [1])
            middle = (labels == label) & (inland > 0.08)
            np.testing.assert_allclose(result[:, middle].mean(axis=1), expected, atol=0.005)

    def test_they_clean_what_a_kernel_mixes(self):
        """A plain ILC must null the dust's moment too, and pays for that in noise."""
        sed = {"type": "power_law", "reference_ghz": 353}
        index = 3 + 0.1 * np.sin(5 * heights(NSIDE))
        ends = [response(sed | {"beta": beta})[:, None] for beta in (2.9, 3.1)]
        responses = ends[0] + (ends[1] - ends[0]) * (index - 2.9) / 0.2
        skies = {
            "dust": responses * random_map(7, NSIDE, LMAX - 16, 2e-4),
            "noise": white_sky(0, 1e-6, 4),
        }

        def left(ilc):
            raw = from_maps({"bias_tolerance": 0.002} | ilc, **skies)
            result = nilcps.analyse(raw | {"foregrounds": {"nuisance": ["noise"]}})
            assert result.closure_error < 1e-9
            return residual(result) + residual(result, "noise")

        plain = left({})
        assert left({"groups": {"tracer": index, "count": 10}}) < 0.8 * plain
        assert left({"groups": {"tracer": ["f353", "f150"], "count": 10}}) < 0.8 * plain

    def test_their_ilc_bias_is_the_closed_forms_and_exclude_centre_removes_it(self):
        count, tracer = 40, random_map(3, NSIDE, 6)
        sky = [power_law("cmb", 1e3, 2), NOISE]

        def bias(exclude):
            ilc = {"groups": {"tracer": tracer, "count": count}, "exclude_centre": exclude}
            result = nilcps.analyse(
                config(ilc, components=sky, needlets={"type": "cosine", "peaks": [0]})
            )
            assert any("ILC bias" in line for line in result.warnings) != exclude
            power = result.budget(LMAX).groupby("part").power.sum()
            return power["ilc_bias"] / power["signal"]

        most = -2 * 3 * count / (LMAX + 1) ** 2
        # A blend of two groups has less of a place's own modes than one has.
        assert most < bias(False) < 0.4 * most
        assert abs(bias(True)) < 0.25 * abs(bias(False))

    def test_a_scale_without_groups_is_the_plain_ilcs(self):
        groups = {"tracer": heights(NSIDE), "count": [0, 0, 5]}
        plain, mixed = (nilcps.analyse(config(ilc)) for ilc in ({}, {"groups": groups}))
        assert_close(weights(mixed), weights(plain), 1e-9)
        assert relative_rms(weights(mixed, scale=2), weights(plain, scale=2)) > 0.01
