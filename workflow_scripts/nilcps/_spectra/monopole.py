"""What a map's mean does to the errors under a mask.

The mean of y is large, and hardly differs between skies. A Gaussian covariance would take what the
mask leaks of it for one random mode. Only its product with the fluctuations scatters.
"""

import numpy as np

from nilcps._sky.beams import transfer
from nilcps._spectra.covariance import Pairs
from nilcps._spectra.masks import analysed, times_mask
from nilcps._spectra.master import ModeCoupling
from nilcps._sphere.harmonics import cross_spectra, filtered, fit_length, lmax_of, modes, power
from nilcps._types import Array

# The share of a bandpower's σ from which a leaked mean matters.
_NOTICEABLE = 0.1


def leaking_means(masked: Array, coupling: ModeCoupling, errors: Array) -> Array | None:
    """Of these maps, as they meet the window. None if their auto-spectra's ``errors`` hide them."""
    if coupling.window_alm is None:
        return None
    filters = coupling.filters_after_window
    means = transfer(coupling.window_alm[0] * filters[:, 0], masked[:, 0])
    leaked = (means[:, None] * filters) ** 2 * fit_length(
        power(coupling.window_alm), filters.shape[-1]
    )
    return means if np.any(np.abs(coupling.autos(leaked)) > _NOTICEABLE * errors) else None


def without_means(masked: Array, means: Array, coupling: ModeCoupling) -> Array:
    assert coupling.window is not None
    window = analysed(coupling.window, lmax_of(masked))
    return masked - filtered(means[:, None] * window, coupling.filters_after_window)


def covariance_from_means(
    coupling: ModeCoupling, pairs: Pairs, means: Array, spectra: Array
) -> Array:
    """For maps whose fluctuations have these spectra (p, q, ℓ) at the window."""
    assert coupling.window is not None
    lmax, filters = spectra.shape[-1] - 1, coupling.filters_after_window
    window, (p, q) = analysed(coupling.window, lmax), np.transpose(pairs)
    rows = coupling.decoupling[p, q] * (filters[p] * filters[q] / modes(lmax))[:, None]
    # Most pairs have the same rows. Each gives the pattern that a bandpower takes of a fluctuation.
    distinct, which = np.unique(rows.reshape(-1, lmax + 1), axis=0, return_inverse=True)
    patterns = np.vstack(
        [times_mask(filtered(window, row)[None], coupling.window) for row in distinct]
    )
    overlaps, which = cross_spectra(patterns, patterns) * modes(lmax), which.reshape(len(pairs), -1)
    others = np.eye(len(means))[q] * means[p, None] + np.eye(len(means))[p] * means[q, None]
    both = np.einsum("ia,abl,jb->ijl", others, spectra, others)
    each = range(len(pairs))
    return np.block(
        [[overlaps[np.ix_(which[i], which[j])] @ both[i, j] for j in each] for i in each]
    )
