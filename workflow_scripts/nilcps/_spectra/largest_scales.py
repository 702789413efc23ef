"""The exact covariance of the largest scales, where the narrow-kernel approximation fails.

It takes a spectrum as flat across the mask's coupling. Just past reionisation's bump in E, the
errors are then a third too small, and those of τ half of the truth.
"""

from dataclasses import replace
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from nilcps._sky.beams import transfer
from nilcps._spectra import masks
from nilcps._spectra.covariance import GaussianCovariance, Pairs
from nilcps._spectra.mask_coupling import mask_coupling
from nilcps._spectra.master import ModeCoupling
from nilcps._spectra.monopole import covariance_from_means
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import alm_size, lmax_of, modes, power
from nilcps._types import Array

# The part of a spectrum that is treated exactly fades between the first two multipoles. It is
# followed through the window up to the third. The cost grows as their sixth power.
_WHOLE, _FADED, FOLLOWED = 16, 32, 60
# More would only sharpen the chance in a measured spectrum.
_SHARPENING_STEPS = 3


def exact_less_gaussian(
    coupling: ModeCoupling,
    pairs: Pairs,
    spectra: Array,
    means: Array | None,
    are_measured: bool = False,
) -> Array | None:
    """The `largest_scales_correction`, with the scatter from the maps' ``means`` if they leak."""
    correction = largest_scales_correction(coupling, pairs, spectra, are_measured)
    if means is None:
        return correction
    of_means = covariance_from_means(coupling, pairs, means, spectra)
    return of_means if correction is None else of_means + correction


def largest_scales_correction(
    coupling: ModeCoupling, pairs: Pairs, spectra: Array, are_measured: bool = False
) -> Array | None:
    """What `GaussianCovariance` lacks, for maps with these spectra (p, q, ℓ) at the window.

    If they ``are_measured`` under that window, it has smoothed them, and that is undone first.
    """
    lmax, edges, far = min(FOLLOWED, spectra.shape[-1] - 1), coupling.edges, coupling.far_windows
    if coupling.window is None or edges[0] > lmax or not spectra[..., :_FADED].any():
        return None
    inner, ell = min(_FADED - 1, lmax), np.arange(spectra.shape[-1])
    fading = np.cos(np.pi / 2 * np.clip((ell - _WHOLE) / (_FADED - _WHOLE), 0, 1)) ** 2
    fading[_FADED:] = 0
    window = masks.analysed(coupling.window, min(inner + lmax, coupling.window.pixelisation.lmax))
    low = _sharpened(spectra[..., : lmax + 1], power(window)) if are_measured else spectra
    low = low[..., : inner + 1] * fading[: inner + 1]

    filters, decoupling = coupling.filters_after_window, coupling.decoupling
    rows = np.array([(decoupling[p, q] * filters[p] * filters[q])[:, : lmax + 1] for p, q in pairs])
    kernel, exact = _kernel(window.tobytes(), inner, lmax), []
    first, second = np.transpose(pairs)
    for row, (a, b) in zip(rows, pairs, strict=True):
        wick = np.einsum("jx,jy->jxy", low[a, first], low[b, second])
        wick += np.einsum("jx,jy->jxy", low[a, second], low[b, first])
        exact.append(np.hstack(list(row @ np.tensordot(wick, kernel, 2) @ rows.mT)))

    is_near = (edges[:-1, None] + edges[1:, None]) / 2 <= lmax
    near = replace(
        coupling,
        decoupling=decoupling * (ell <= lmax),
        far_windows=None if far is None else far * is_near,
    )
    narrow = GaussianCovariance(near, None).of(pairs, spectra * fading, 0 * spectra)
    return np.vstack(exact) - narrow


def _sharpened(spectra: Array, of_window: Array) -> Array:
    """By Richardson and Lucy's steps, which keep the auto-spectra positive."""
    lmax, measured = spectra.shape[-1] - 1, np.clip(np.einsum("ppl->pl", spectra), 0, None)
    matrix = mask_coupling(of_window, 0, lmax)(np.eye(lmax + 1))
    matrix /= matrix.sum(axis=1, keepdims=True)
    gains = np.ones_like(measured)
    for _ in range(_SHARPENING_STEPS):
        gains *= transfer(gains * measured @ matrix.T, measured) @ matrix.T
    return spectra * np.sqrt(gains[:, None] * gains)


@lru_cache(maxsize=1)
def _kernel(window_alm: bytes, inner: int, outer: int) -> Array:
    """From C_ℓ₁ C_ℓ₂ to one of Wick's terms between pseudo-C_ℓ, with shape (ℓ₁, ℓ₂, ℓ, ℓ′).

    ℓ₁ and ℓ₂ go to ``inner``, and the others to ``outer``.
    """
    alm = np.frombuffer(window_alm)
    grid = Grid(inner + lmax_of(alm) + outer)
    pixels, is_order = grid.synthesise(alm), np.arange(2 * outer + 1) < modes(outer)[:, None]
    # From each coefficient, those of its product with the window: (ℓ, coefficient, m).
    mixing = np.zeros((outer + 1, alm_size(inner), 2 * outer + 1))
    for at, unit in enumerate(np.eye(alm_size(inner))):
        mixing[:, at][is_order] = grid.analyse(pixels * grid.synthesise(unit), outer)
    by_degree = np.split(mixing, np.arange(1, inner + 1) ** 2, axis=1)
    kernel = np.zeros((inner + 1, inner + 1, outer + 1, outer + 1))
    for first, second in combinations_with_replacement(range(inner + 1), 2):
        overlaps = (by_degree[first] @ by_degree[second].mT).reshape(outer + 1, -1)
        kernel[first, second] = kernel[second, first] = overlaps @ overlaps.T
    kernel /= np.outer(modes(outer), modes(outer))
    return kernel
