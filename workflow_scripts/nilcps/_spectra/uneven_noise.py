"""Where the noise of each ILC map lies on the sky: Σᵢ wᵢ² σᵢ², in each bin."""

from dataclasses import dataclass

import numpy as np

from nilcps._ilc.weights import Weights
from nilcps._layout import Layout
from nilcps._spectra.master import Decoupler
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import cross_spectra, with_lmax
from nilcps._types import Array, IntArray

CELL_NSIDE = 64
"""Finer structure of the depth couples modes across bins, and adds little variance to one."""
CELL_LMAX = healpix.highest_lmax(CELL_NSIDE)


@dataclass(frozen=True)
class UnevenNoise:
    spectra: Array
    """Between the squared window and it times each map's relative variance: (any, any, bin, ℓ)."""
    expected: Array
    """The pseudo-C_ℓ of the channels' stated noise at the middle of each bin: (p, q, bin)."""


def middles(decoupler: Decoupler) -> IntArray:
    return (decoupler.edges[:-1] + decoupler.edges[1:] - 1) // 2


def uneven_noise(decoupler: Decoupler, weights: Weights, layout: Layout) -> UnevenNoise | None:
    """None if every channel's noise is even."""
    patterns, levels = decoupler.noise_patterns, decoupler.noise_spectra
    if patterns is None or levels is None:
        return None
    nside, count, ells = healpix.nside_of(patterns), len(layout.maps), middles(decoupler)
    lmax = healpix.highest_lmax(nside)
    window = decoupler.window
    square = np.ones(12 * nside**2) if window is None else healpix.regrid(window**2, nside)
    scales = {
        f: [(one.window[ells] ** 2, with_lmax(one.fields, lmax)) for one in weights[f]]
        for f in layout.fields
    }
    spectra, expected = [], np.zeros((count, count, len(ells)))
    for at, ell in enumerate(ells):
        variances = [square]
        for field in layout.fields:
            rows = layout.rows(field)
            summed = np.sum([share[at] * one for share, one in scales[field] if share[at]], axis=0)
            maps = np.array([[healpix.to_map(one, nside) for one in row] for row in summed])
            noise = patterns[rows.start] * levels[rows.start, :, ell, None]
            products = np.einsum("pix,qix,ix->pqx", maps, maps, noise)
            expected[rows, rows, at] = products.mean(axis=-1)
            variances += [
                one * square.mean() / one.mean() if one.any() else square
                for one in np.einsum("ppx->px", products)
            ]
        fields = np.array([healpix.iterated(one[None], lmax, 0)[0] for one in variances])
        spectra.append(cross_spectra(fields, fields))
    return UnevenNoise(np.stack(spectra, axis=2), expected)
