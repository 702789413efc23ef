"""The a_ℓm of band-limited real maps, and their spectra.

In this package, ``alm`` is a vector of (lmax + 1)² real coefficients, on the last axis of an
array. Multipole ℓ fills the slots ℓ² … ℓ² + 2ℓ with

    a_ℓ0, √2 Re a_ℓ1, √2 Im a_ℓ1, …, √2 Re a_ℓℓ, √2 Im a_ℓℓ.

A large masked sky may be held in single precision. All results are in double precision.

In this order a band limit is a slice and a cross-spectrum is a dot product for each ℓ.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np

from nilcps._types import Array, ComplexArray, IntArray

FULL_SKY = 4 * math.pi
_BLOCK = 1 << 15
# From here on, an index of all coefficients would be as large as they are, and no faster.
_INDEXED_BELOW_LMAX = 1100


def alm_size(lmax: int) -> int:
    return (lmax + 1) ** 2


def lmax_of(alm: Array) -> int:
    return math.isqrt(alm.shape[-1]) - 1


def modes(lmax: int) -> IntArray:
    """2ℓ + 1 for ℓ = 0 … lmax."""
    return 2 * np.arange(lmax + 1) + 1


def fit_length(array: Array, length: int) -> Array:
    """Cut the last axis to ``length`` (a view), or pad it with zeros."""
    missing = length - array.shape[-1]
    if missing <= 0:
        return array[..., :length]
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, missing)])


def with_lmax(alm: Array, lmax: int) -> Array:
    return fit_length(alm, alm_size(lmax))


@lru_cache(maxsize=64)
def _blocks(lmax: int) -> list[tuple[slice, slice, IntArray]]:
    """Runs of ℓ that stay in the processor's cache, each with its slots and its 2ℓ + 1."""
    starts = np.unique(np.sqrt(np.arange(0, alm_size(lmax), _BLOCK)).astype(np.intp)).tolist()
    return [
        (slice(low, high), slice(low**2, high**2), 2 * np.arange(low, high) + 1)
        for low, high in pairwise([*starts, lmax + 1])
    ]


def filtered(alm: Array, window: Array, out: Array | None = None) -> Array:
    """Multiply by a function of ℓ. The result ends where the shorter of the two does."""
    lmax = min(lmax_of(alm), window.shape[-1] - 1)
    if out is None:
        out = np.empty((*np.broadcast_shapes(alm.shape[:-1], window.shape[:-1]), alm_size(lmax)))
    for ells, slots, counts in _blocks(lmax):
        np.multiply(alm[..., slots], window[..., ells].repeat(counts, -1), out=out[..., slots])
    return out


def add_filtered(total: Array, alm: Array, window: Array) -> None:
    """Add `filtered` a_ℓm to ``total`` in place."""
    for ells, slots, counts in _blocks(min(lmax_of(alm), window.shape[-1] - 1)):
        if window[..., ells].any():
            total[..., slots] += alm[..., slots] * window[..., ells].repeat(counts, -1)


def add_mixed(total: Array, mixing: Array, alm: Array, window: Array) -> None:
    """Add the `filtered` ``mixing @ alm`` to ``total`` in place."""
    for ells, slots, counts in _blocks(min(lmax_of(alm), len(window) - 1)) * bool(mixing.any()):
        if window[ells].any():
            total[:, slots] += np.dot(mixing, alm[:, slots]) * window[ells].repeat(counts)


def support(window: Array) -> Array:
    """A function of ℓ without its trailing zeros."""
    return window[: np.flatnonzero(window).max(initial=0) + 1]


def mean(alm: Array) -> Array:
    """The average over the sphere."""
    return alm[..., 0] / np.sqrt(FULL_SKY)


def constant(value: Array) -> Array:
    """The a_ℓm of a map that equals ``value`` everywhere."""
    return math.sqrt(FULL_SKY) * value[..., None]


def fluctuation(alm: Array) -> Array:
    """Without the monopole. Applied to a spectrum, it gives the fluctuations' spectrum."""
    result = alm.copy()
    result[..., 0] = 0
    return result


def cross_spectra(first: Array, second: Array) -> Array:
    """C_ℓ = Σ_m a_ℓm b*_ℓm / (2ℓ + 1) of every row in ``first`` with every one in ``second``.

    Returns
    -------
    Shape ``(*first.shape[:-1], *second.shape[:-1], ℓ)``, up to the lower band limit.
    """
    lmax = min(lmax_of(first), lmax_of(second))
    rows = first.reshape(-1, first.shape[-1])
    columns = second.reshape(-1, second.shape[-1]).T
    products = np.empty((lmax + 1, len(rows), columns.shape[1]))
    for ell in range(lmax + 1):
        slots = slice(ell**2, (ell + 1) ** 2)
        left, right = (np.asarray(part, np.float64) for part in (rows[:, slots], columns[slots]))
        np.matmul(left, right, out=products[ell])
    spectra = np.moveaxis(products, 0, -1) / modes(lmax)
    return spectra.reshape(*first.shape[:-1], *second.shape[:-1], lmax + 1)


def power(alm: Array) -> Array:
    """The auto-spectrum of each field."""
    sums = [
        np.add.reduceat(np.square(alm[..., slots], dtype=np.float64), counts.cumsum() - counts, -1)
        for _, slots, counts in _blocks(lmax_of(alm))
    ]
    return np.concatenate(sums, axis=-1) / modes(lmax_of(alm))


def _slot_pattern(lmax: int) -> IntArray:
    """Where healpy's alm array, read as real numbers, has the coefficients of any ℓ, less 2ℓ."""
    m = np.arange(lmax + 1)
    return np.delete(np.add.outer(m * (2 * lmax + 1 - m), [0, 1]).ravel(), 1)


@lru_cache(maxsize=8)
def _small_alm_slots(lmax: int) -> IntArray:
    pattern = _slot_pattern(lmax)
    return np.concatenate([pattern[: 2 * ell + 1] + 2 * ell for ell in range(lmax + 1)])


def _alm_slots(lmax: int) -> Iterator[tuple[slice, int, IntArray]]:
    """Runs of our coefficients, each with an offset into healpy's and their places from there."""
    if lmax < _INDEXED_BELOW_LMAX:
        yield slice(None), 0, _small_alm_slots(lmax)
        return
    pattern = _slot_pattern(lmax)
    for ell in range(lmax + 1):
        yield slice(ell**2, (ell + 1) ** 2), 2 * ell, pattern[: 2 * ell + 1]


def complex_size(lmax: int) -> int:
    return (lmax + 1) * (lmax + 2) // 2


def complex_lmax(complex_alm: ComplexArray) -> int:
    return (math.isqrt(8 * complex_alm.shape[-1] + 1) - 3) // 2


def to_complex(alm: Array, out: ComplexArray | None = None) -> ComplexArray:
    """One field as complex a_ℓm in healpy's order."""
    lmax = lmax_of(alm)
    complex_alm = np.empty(complex_size(lmax), dtype=np.complex128) if out is None else out
    numbers = complex_alm.view(np.float64)
    numbers[1 : 2 * lmax + 2 : 2] = 0
    for slots, offset, places in _alm_slots(lmax):
        numbers[offset:][places] = alm[slots]
    numbers[2 * lmax + 2 :] *= math.sqrt(0.5)
    return complex_alm


def from_complex(complex_alm: ComplexArray, out: Array | None = None) -> Array:
    """From complex a_ℓm in healpy's order, with mmax = lmax."""
    lmax = complex_lmax(complex_alm)
    numbers = np.ascontiguousarray(complex_alm, dtype=np.complex128).view(np.float64)
    alm = np.empty(alm_size(lmax)) if out is None else out
    for slots, offset, places in _alm_slots(lmax):
        numbers[offset:].take(places, mode="clip", out=alm[slots])
    alm *= math.sqrt(2)
    alm[np.arange(lmax + 1) ** 2] = complex_alm[: lmax + 1].real
    return alm
