"""What a map's mean does to the errors under a mask.

The mean of y is large, and hardly differs between skies. A Gaussian covariance would take what the
mask leaks of it for one random mode. Only its product with the fluctuations scatters.
"""

import numpy as np

from nilcps._sky.beams import transfer
from nilcps._spectra.covariance import Pairs
from nilcps._spectra.masks import analysed, times_mask
from nilcps._spectra.master import ModeCoupling
from nilcps._sphere.harmonics import (
    alm_size,
    cross_spectra,
    filtered,
    fit_length,
    lmax_of,
    modes,
    power,
    with_lmax,
)
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._types import Array

# The share of a bandpower's σ from which a leaked mean matters.
_NOTICEABLE = 0.1
# Each exact bin takes a pair of transforms, up to the second multipole. In the higher bins, where
# little of the mean arrives, the fluctuations count as flat across the mask's coupling.
_EXACT_BELOW, _FOLLOWED, _MOST_EXACT_BINS = 512, 768, 24
# The window keeps 0.6 to 0.9 of the power in its own fine structure, for tapered cuts and holes.
_KEPT_OF_AN_EDGE = 0.75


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
    (p, q), (averages, inverses) = np.transpose(pairs), coupling.factors()
    products, which = np.unique(filters[p] * filters[q], axis=0, return_inverse=True)
    exact = min(int(np.sum(coupling.edges[1:] <= _EXACT_BELOW)), _MOST_EXACT_BINS)
    window, rows = analysed(coupling.window, lmax), products[:, None] * averages / modes(lmax)
    overlaps = _overlaps(coupling.window, window, rows[:, :exact])
    of_edges = _KEPT_OF_AN_EDGE * modes(lmax) * power(window)
    others = np.eye(len(means))[q] * means[p, None] + np.eye(len(means))[p] * means[q, None]

    def block(i: int, j: int) -> Array:
        spectrum, (a, b) = np.einsum("a,abl,b->l", others[i], spectra, others[j]), which[[i, j]]
        pseudo = np.diag(rows[a] * rows[b] @ (of_edges * spectrum))
        pseudo[:exact, :exact] = overlaps[a, :, b] @ spectrum[: overlaps.shape[-1]]
        return inverses[pairs[i]] @ pseudo @ inverses[pairs[j]].T

    return np.block([[block(i, j) for j in range(len(pairs))] for i in range(len(pairs))])


def _overlaps(window: HealpixMap, alm: Array, rows: Array) -> Array:
    """Between the patterns that these rows (filter, bin, ℓ) take of a fluctuation, at each ℓ."""
    lmax = min(lmax_of(alm), _FOLLOWED)
    alm, patterns = with_lmax(alm, lmax), np.empty((*rows.shape[:2], alm_size(lmax)))
    for at in np.ndindex(rows.shape[:2]):
        patterns[at] = times_mask(filtered(alm, rows[at][: lmax + 1])[None], window)[0]
    return cross_spectra(patterns, patterns) * modes(lmax)
