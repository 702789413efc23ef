"""The exact covariance of the largest scales, where the narrow-kernel approximation fails.

It takes a spectrum as flat across the mask's coupling. Just past reionisation's bump in E, the
errors are then a third too small, and those of τ half of the truth.
"""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from nilcps._spectra import masks
from nilcps._spectra.covariance import GaussianCovariance, Pairs
from nilcps._spectra.master import ModeCoupling
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import alm_size, modes
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._types import Array

# The part of a spectrum that is treated exactly fades between the first two multipoles. It is
# followed through the window up to the third. The cost grows as their sixth power.
_WHOLE, _FADED, _FOLLOWED = 16, 32, 60


def largest_scales_correction(
    coupling: ModeCoupling, pairs: Pairs, spectra: Array
) -> Array | float:
    """What `GaussianCovariance` lacks, for maps with these spectra (p, q, ℓ) at the window."""
    ell = np.arange(spectra.shape[-1])
    low = spectra * np.cos(np.pi / 2 * np.clip((ell - _WHOLE) / (_FADED - _WHOLE), 0, 1)) ** 2
    low[..., _FADED:] = 0
    if coupling.window is None or not low.any():
        return 0.0
    lmax, edges, far = min(_FOLLOWED, len(ell) - 1), coupling.edges, coupling.far_windows
    is_near = (edges[:-1, None] + edges[1:, None]) / 2 <= lmax
    near = replace(
        coupling,
        decoupling=coupling.decoupling * (ell <= lmax),
        far_windows=None if far is None else far * is_near,
    )
    mixing = _mode_coupling(coupling.window, min(_FADED - 1, lmax), lmax)
    filters, decoupling = coupling.filters_after_window, coupling.decoupling
    rows = [(decoupling[p, q] * filters[p] * filters[q])[:, : lmax + 1] for p, q in pairs]
    pseudo = _pseudo_covariance(mixing, pairs, low)
    exact = np.block(
        [[a @ pseudo[i, j] @ b.T for j, b in enumerate(rows)] for i, a in enumerate(rows)]
    )
    return exact - GaussianCovariance(near, None).of(pairs, low, 0 * low)


def _mode_coupling(window: HealpixMap, inner: int, outer: int) -> Array:
    """From each coefficient up to ℓ = ``inner``, those of its product with the window."""
    reach = min(inner + outer, window.pixelisation.lmax)
    grid, units = Grid(inner + reach + outer), np.eye(alm_size(inner))
    pixels = grid.synthesise(masks.analysed(window, reach))
    return np.array([grid.analyse(pixels * grid.synthesise(unit), outer) for unit in units])


def _pseudo_covariance(coupling: Array, pairs: Pairs, spectra: Array) -> Array:
    """Σ_mm′ (S^{ac} S^{bd} + S^{ad} S^{bc}) / (2ℓ+1) (2ℓ′+1), with shape (pair, pair, ℓ, ℓ′).

    S is the covariance of the coefficients under the window. It is made for one ℓ at a time.
    """
    inner, outer = (round(size**0.5) - 1 for size in coupling.shape)
    variances = np.repeat(spectra[..., : inner + 1], modes(inner), axis=-1)
    maps = sorted({at for pair in pairs for at in pair})
    present = [pair for pair in combinations_with_replacement(maps, 2) if variances[pair].any()]
    result = np.zeros((len(pairs), len(pairs), outer + 1, outer + 1))
    for ell in range(outer + 1):
        at_ell, lower = coupling[:, ell**2 : (ell + 1) ** 2].T, coupling[:, : (ell + 1) ** 2]
        s = {pair: (at_ell * variances[pair]) @ lower for pair in present}
        s |= {(c, a): spectrum for (a, c), spectrum in s.items()}
        for (i, (a, b)), (j, (c, d)) in combinations_with_replacement(enumerate(pairs), 2):
            for left, right in (((a, c), (b, d)), ((a, d), (b, c))):
                if left in s and right in s:
                    products = np.einsum("mn,mn->n", s[left], s[right])
                    result[i, j, ell, : ell + 1] += np.add.reduceat(
                        products, np.arange(ell + 1) ** 2
                    )
    result += np.tril(result, -1).mT
    result[*np.tril_indices(len(pairs), -1)] = result.swapaxes(0, 1)[
        *np.tril_indices(len(pairs), -1)
    ]
    return result / np.outer(modes(outer), modes(outer))
