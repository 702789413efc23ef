"""Where the noise of each ILC map lies on the sky: Σᵢ wᵢ² σᵢ², in each bin."""

from dataclasses import dataclass

import numpy as np

from nilcps._ilc.weights import FieldWeights
from nilcps._layout import Layout
from nilcps._spectra.master import ModeCoupling, bin_shapes
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import cross_spectra, with_lmax
from nilcps._sphere.healpix import Healpix
from nilcps._types import Array

CELL_NSIDE = 64
"""Finer structure of the depth couples modes across bins, and adds little variance to one."""
CELL_LMAX = healpix.highest_lmax(CELL_NSIDE)


@dataclass(frozen=True)
class UnevenNoise:
    spectra: Array
    """Between the squared window and it times each map's relative variance: (any, any, bin, ℓ)."""
    expected: Array
    """The pseudo-C_ℓ of the channels' stated noise, averaged over each bin: (p, q, bin)."""
    variances: Array
    """Each map's under the squared window, with shape (p, bin, cell)."""


def uneven_noise(
    coupling: ModeCoupling, weights: FieldWeights, layout: Layout
) -> UnevenNoise | None:
    """None if every channel's noise is even."""
    patterns, levels = coupling.noise_patterns, coupling.noise_spectra
    if patterns is None or levels is None:
        return None
    nside, count = healpix.nside_of(patterns), len(layout.maps)
    lmax, window = healpix.highest_lmax(nside), coupling.window
    square = np.ones(12 * nside**2) if window is None else (window**2).on(Healpix(nside))
    _, averaging = bin_shapes(coupling.edges, levels.shape[-1] - 1, "cl")
    variances = np.zeros((count, len(averaging), len(square)))
    expected = np.zeros((count, count, len(averaging)))
    for field in layout.fields:
        rows = layout.rows(field)
        for scale in weights[field]:
            shares = averaging @ (scale.window**2 * levels[rows.start]).T
            maps = np.array(
                [[healpix.to_map(w, nside) for w in row] for row in with_lmax(scale.alm, lmax)]
            )
            weighted = maps * patterns[rows.start]
            variances[rows] += shares @ (weighted * maps)
            expected[rows, rows] += (
                np.einsum("pix,qix->pqi", weighted, maps) @ shares.T / len(square)
            )

    def spectra_in(patterns_of_map: Array) -> Array:
        relative = (
            pattern * square.mean() / pattern.mean() if pattern.any() else square
            for pattern in patterns_of_map
        )
        alm = np.array(
            [healpix.iterated(pattern[None], lmax, 0)[0] for pattern in (square, *relative)]
        )
        return cross_spectra(alm, alm)

    spectra = np.stack([spectra_in(in_bin) for in_bin in variances.swapaxes(0, 1)], 2)
    return UnevenNoise(spectra, expected, variances)
