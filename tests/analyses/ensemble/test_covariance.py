"""The covariance of an ensemble's bandpowers."""

import numpy as np
import pytest

import nilcps
from cases.white_skies import WHITE, knox, sky_of
from support import NOISE

pytestmark = pytest.mark.usefixtures("workdir")


def test_the_ensembles_covariance_is_that_of_its_skies_and_of_knox():
    result = nilcps.analyse(sky_of(NOISE, realisations=200))
    stored = result.ensemble_covariance()
    centred = stored["skies_auto"] - stored["skies_auto"].mean(axis=0)
    np.testing.assert_allclose(stored["auto"], centred.T @ centred / 199, rtol=1e-10)
    np.testing.assert_allclose(np.sqrt(np.diag(stored["auto"])), knox(2 * WHITE**2), rtol=0.15)
