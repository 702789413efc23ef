"""How much of each multipole of an ILC map comes from each channel."""

from collections.abc import Sequence

import numpy as np

from nilcps._ilc.weights import ScaleWeights
from nilcps._spectra.uneven_noise import CELL_LMAX, CELL_NSIDE
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import with_lmax
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._types import Array


def mean_weights(scales: Sequence[ScaleWeights], window: HealpixMap | None) -> Array:
    """Σ_n h² ⟨w⟩ with shape (p, channel, ℓ)."""
    means = means_by_scale(scales, window)
    return np.einsum("npi,nl->pil", means, [scale.window**2 for scale in scales])


def means_by_scale(scales: Sequence[ScaleWeights], window: HealpixMap | None) -> Array:
    """⟨w⟩ under the square of the window, with shape (scale, p, channel)."""
    square = np.ones(12 * CELL_NSIDE**2) if window is None else (window**2).on(Healpix(CELL_NSIDE))
    averaging = healpix.iterated(square[None], CELL_LMAX, 0)[0] / (4 * np.pi * square.mean())
    return np.array([with_lmax(scale.alm, CELL_LMAX) @ averaging for scale in scales])
