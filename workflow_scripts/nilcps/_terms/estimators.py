"""The paper's bispectrum and trispectrum estimators, as explicit arrays."""

from functools import lru_cache

import numpy as np
import pywigxjpf

from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import FULL_SKY, cross_spectra, filtered, lmax_of, modes
from nilcps._types import Array


@lru_cache(maxsize=1)
def triangle_weights(lmax: int) -> Array:
    """(2ℓ₁+1)(2ℓ₂+1)(2ℓ₃+1)/(4π) (ℓ₁ ℓ₂ ℓ₃; 0 0 0)², the sum of squared Gaunt integrals."""
    pywigxjpf.wig_table_init(2 * lmax + 2, 3)
    pywigxjpf.wig_temp_init(2 * lmax + 2)
    symbols = np.zeros((lmax + 1,) * 3)
    for l1, l2 in np.ndindex(lmax + 1, lmax + 1):
        for l3 in range(abs(l1 - l2), min(l1 + l2, lmax) + 1, 2):
            symbols[l1, l2, l3] = pywigxjpf.wig3jj(2 * l1, 2 * l2, 2 * l3, 0, 0, 0)
    pywigxjpf.wig_temp_free()
    pywigxjpf.wig_table_free()
    count = modes(lmax)
    return np.einsum("a,b,c,abc->abc", count, count, count, symbols**2) / FULL_SKY


def multipole_maps(alm: Array) -> Array:
    """Σ_m a_ℓm Y_ℓm for each ℓ, on a grid that integrates the product of three exactly."""
    lmax = lmax_of(alm)
    return _grid(lmax).synthesise(filtered(alm, np.eye(lmax + 1)))


def reduced_bispectrum(first: Array, second: Array, third: Array) -> Array:
    """b_{ℓ₁ℓ₂ℓ₃} from the `multipole_maps` of three zero-mean fields; 0 off the triangles."""
    count = len(first)
    weighted = (third * _grid(count - 1).pixel_areas[:, None]).reshape(count, -1).T
    numerator = np.array([(leg * second).reshape(count, -1) @ weighted for leg in first])
    return _ratio(numerator, triangle_weights(count - 1))


def pair_products(first: Array, second: Array) -> Array:
    """Σ_{m₁m₂} 𝒢 a_{ℓ₁m₁} b_{ℓ₂m₂} from two `multipole_maps`, as a_ℓm with axes (ℓ₁, ℓ₂)."""
    lmax = len(first) - 1
    grid = _grid(lmax)
    return np.array([grid.analyse(leg * second, lmax) for leg in first])


def binned_bispectrum(bispectrum: Array, width: int) -> Array:
    """The binned estimator, indexed by multipole: each triangle gets the mean of its three bins.

    Triangles are weighted by their number of modes. The monopole is a bin of its own, because
    fluctuations have none.
    """
    if width == 1:
        return bispectrum
    lmax = len(bispectrum) - 1
    bin_of = (np.arange(lmax + 1) + width - 1) // width
    same_bin = np.equal.outer(bin_of, bin_of).astype(np.float64)

    def over_bins(cube: Array) -> Array:
        return np.einsum("ai,bj,ck,ijk->abc", same_bin, same_bin, same_bin, cube, optimize=True)

    weights = triangle_weights(lmax)
    return _ratio(over_bins(bispectrum * weights), over_bins(weights)) * (weights > 0)


def full_rho(first: Array, second: Array) -> Array:
    """The paper's P̂[a w a′ w′], indexed [ℓ_a, ℓ_w, ℓ_a′, ℓ_w′, L], of two `pair_products`."""
    rho = cross_spectra(first, second)
    rho *= modes(lmax_of(first))
    return rho


def subtract_disconnected(rho: Array, aa: Array, ww: Array, aw: Array, wa: Array) -> None:
    """Turn the full ρ̂ of zero-mean fields into the connected one, in place.

    The spectra are C[a,a′], C[w,w′], C[a,w′] and C[w,a′]. As in the paper's code, the pairing
    (a w)(a′ w′), which lives at L = 0 alone, stays in.
    """
    lmax = len(rho) - 1
    left, right = np.indices((lmax + 1, lmax + 1))
    weights = triangle_weights(lmax)
    rho[left, right, left, right] -= weights * np.outer(aa, ww)[..., None]
    rho[left, right, right, left] -= weights * np.outer(aw, wa)[..., None]


@lru_cache(maxsize=1)
def _grid(lmax: int) -> Grid:
    return Grid(3 * lmax)


def _ratio(numerator: Array, denominator: Array) -> Array:
    return np.divide(numerator, denominator, out=np.zeros(numerator.shape), where=denominator > 0)
