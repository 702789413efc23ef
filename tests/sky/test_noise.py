"""Simulated noise has its level, its depth and its knee."""

import numpy as np
import pytest

from cases.masked_survey import many_skies, survey
from nilcps._sky.beams import ARCMIN
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import power
from support import NOISE, heights, make_components, small_config, write_map

pytestmark = pytest.mark.usefixtures("workdir")


def test_uneven_noise_has_its_level_and_its_scatter():
    hits = np.where(heights(16) > 0.6, 1, 30)
    config = survey(nside=16, lmax=30, components=[NOISE], bandpowers={"edges": [2, 16, 31]})
    config["channels"] = [
        {
            "name": "a",
            "frequency_ghz": 90,
            "noise_uk_arcmin": 100,
            "hits_map": write_map("hits.fits", hits),
        }
    ]
    config["needlets"]["peaks"] = [0]
    result = [model.measurement for model, *_ in many_skies(config, 300)]
    level = (100e-6 * ARCMIN) ** 2 * np.mean(hits.mean() / hits)
    for name, expected in (("auto", level), ("cross_split", 0), ("mean_times_difference", 0)):
        power, error = (
            np.array([getattr(measurement[name], kind)[0] for measurement in result])
            for kind in ("power", "error")
        )
        assert np.all(
            np.abs(power.mean(axis=0) - expected) < 3.5 * power.std(axis=0) / np.sqrt(300)
        )
        np.testing.assert_allclose(power.std(axis=0), np.sqrt(np.mean(error**2, axis=0)), rtol=0.2)


def test_a_variance_map_and_a_knee_set_the_noise():
    variance = np.where(heights(32) > 0, 4.0, 1.0)
    config = small_config(nside=32, lmax=64, components=[NOISE])
    config["channels"][0] = {
        "name": "a",
        "frequency_ghz": 90,
        "variance_map": write_map("v.fits", variance, "uK^2"),
    }
    config["channels"][1] |= {"knee_ell": 20, "knee_slope": -2}
    uneven, drifting = make_components(config)["noise"].alm
    pixels = healpix.to_map(uneven, 32) * 1e6
    # The map holds the share of white noise that lies below lmax.
    result = [
        pixels[side].var() * 12 * 32**2 / 65**2 for side in (heights(32) > 0.1, heights(32) < -0.1)
    ]
    np.testing.assert_allclose(result, [4, 1], rtol=0.1)
    ratio = power(drifting)[1:] / ((8000e-6 * ARCMIN) ** 2 * (1 + (np.arange(1, 65) / 20) ** -2))
    np.testing.assert_allclose(ratio.reshape(2, -1).mean(axis=1), 1, atol=0.15)


def test_splits_leave_the_mean_noise_as_it_was():
    split, whole = (make_components(small_config(splits=count))["noise"] for count in (3, 1))
    np.testing.assert_array_equal(split.alm, whole.alm)
    rows = np.array([split.alm[0], *split.differences[:, 0]])
    np.testing.assert_allclose(rows @ rows.T / (whole.alm[0] @ whole.alm[0]), np.eye(3), atol=0.3)
