"""Propagation shares transforms where it can."""

import numpy as np
import pytest

from nilcps._ilc.weights import ScaleWeights
from nilcps._sky.component import SkyComponent
from nilcps._sphere.transforms import TALLY
from nilcps._terms.propagation import propagate_with_legs

pytestmark = pytest.mark.usefixtures("workdir")


def test_the_splits_and_the_leakage_share_the_weights_transforms():
    rng = np.random.default_rng(0)
    fields, null, leakage = rng.normal(size=(3, 2, 81))
    scales = [ScaleWeights(np.ones(9), rng.normal(size=(1, 2, 25)))]
    before = TALLY.counts.copy()
    whole = SkyComponent(fields, np.eye(2), null[None], leakage)
    result, _ = propagate_with_legs(whole, scales, [True])
    assert [count for (lmax, _), count in (TALLY.counts - before).items() if lmax == 4] == [2]
    for part, of_part in [
        (fields, result.alm),
        (null, result.differences[0]),
        (leakage, result.leakage),
    ]:
        alone, _ = propagate_with_legs(SkyComponent.from_channels(part), scales, [True])
        np.testing.assert_allclose(of_part, alone.alm, atol=1e-13)
