"""The terms of two masked maps."""

import healpy as hp
import numpy as np

import nilcps
from support import TERMS, random_map


def test_two_masked_maps_decompose_into_their_pseudo_spectrum():
    first, second = (random_map(seed, 32, 12, rms=1) + 1 for seed in (0, 1))
    masks = [
        hp.alm2map(hp.map2alm((sky < 5) * 1.0, lmax=12), 32) for sky in (first, first + second)
    ]
    table = nilcps.masked_terms(first, masks[0], second, masks[1], lmax=12)
    expected = hp.alm2cl(
        *(hp.map2alm(x, lmax=24, iter=8) for x in (first * masks[0], second * masks[1]))
    )
    np.testing.assert_allclose(table.analytic, expected[:13], atol=1e-6)
    np.testing.assert_allclose(table.analytic, table.direct, atol=1e-11)
    assert (table[TERMS].abs().max() > 1e-4).all()
    auto = nilcps.masked_terms(first, np.ones(12), lmax=12, mask_lmax=0)
    np.testing.assert_allclose(auto.analytic, hp.anafast(first, lmax=12), rtol=1e-5)
