"""The Legendre step of a transform: between a_ℓm and the Fourier modes of rings.

It goes through the a_ℓm in blocks of m, and filters each block on the way. So it never copies them
whole, which would cost as much as a transform on few rings.

``modes`` have the shape (row, ring, m). With a ``step``, they hold only the multiples of it.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import ducc0
import numpy as np

from nilcps._sphere import harmonics, transforms
from nilcps._sphere.harmonics import fit_length, lmax_of, with_lmax
from nilcps._sphere.ring_interpolation import RingInterpolation
from nilcps._types import Array, BoolArray, ComplexArray, IntArray

# No power of 2, whose strides would collide in the processor's cache.
_ORDERS_AT_ONCE = 124
# Each release of ducc0 refuses the other type.
_INDEX = np.int64 if ducc0.__version__.startswith("0.41.") else np.uint64
# So many rows of a block stay there.
_MULTIPOLES_AT_ONCE = 256


def to_rings(
    alm: Array, colatitudes: Array, window: Array | None = None, step: int = 1
) -> tuple[ComplexArray, int]:
    """Σ_ℓ window_ℓ a_ℓm Y_ℓm(θ, 0), and the ℓ at which the a_ℓm or the window end."""
    window = np.ones(lmax_of(alm) + 1) if window is None else window[: lmax_of(alm) + 1]
    lmax = max(len(window) - 1, 1, transforms.SPIN * (len(alm) - 1))
    alm, window = with_lmax(alm, lmax), fit_length(window, lmax + 1)
    rings, interpolation = len(colatitudes), RingInterpolation.to(colatitudes, lmax)
    colatitudes = interpolation.coarse if interpolation else colatitudes
    contiguous = [np.ascontiguousarray(row) for row in alm]
    modes = np.empty((len(alm), len(colatitudes), lmax // step + 1), np.complex128)
    for orders, columns in _blocks(lmax, step):
        ell = np.arange(orders[0], lmax + 1)
        rows = [_pairs(row, len(orders), step)[_slots(ell, orders[0])] for row in contiguous]
        block = np.asarray(rows[0][None] if len(rows) == 1 else rows, np.complex128)
        block.view(np.float64)[...] *= math.sqrt(0.5) * window[ell, None]
        if orders[0] == 0:
            block[..., 0] = alm[:, ell**2] * window
        _transform(ducc0.sht.alm2leg, block, modes[..., columns], orders, colatitudes, rings)
    with transforms.timed(lmax, rings):
        return interpolation.refined(modes) if interpolation else modes, lmax


def on_rings(alm: Array, rings: transforms.Rings, window: Array | None = None) -> Array:
    """The pixels of whole rings, from the a_ℓm times any ``window``."""
    modes, lmax = to_rings(alm, rings["theta"], window)
    with transforms.timed(lmax, len(rings["theta"])):
        return ducc0.sht.leg2map(leg=modes, **_longitudes(rings))


def of_rings(pixels: Array, rings: transforms.Rings, mmax: int) -> ComplexArray:
    """Σ pixel × exp(−i m φ) along whole rings."""
    with transforms.timed(mmax, len(rings["theta"])):
        return ducc0.sht.map2leg(map=pixels, mmax=mmax, **_longitudes(rings))


def _longitudes(rings: transforms.Rings) -> dict[str, Any]:
    geometry = {key: rings[key] for key in ("nphi", "phi0", "ringstart")}
    return geometry | {"nthreads": transforms.ALL_THREADS}


def add_from_rings(
    total: Array, modes: ComplexArray, colatitudes: Array, window: Array, step: int = 1
) -> None:
    """The transpose of `to_rings`, added to ``total`` up to the window's end."""
    for orders, block in _sums(modes, colatitudes, len(window) - 1, step):
        _add_block(total, block, orders, window, step)


def from_rings(modes: ComplexArray, colatitudes: Array, lmax: int) -> Array:
    alm = np.zeros((len(modes), harmonics.alm_size(lmax)))
    add_from_rings(alm, modes, colatitudes, np.ones(lmax + 1))
    return alm


def power_from_rings(modes: ComplexArray, colatitudes: Array, lmax: int, total: Array) -> Array:
    """The spectrum of a scalar `from_rings`. Only the a_ℓm that fit are added to ``total``."""
    sums, kept = np.zeros(lmax + 1), min(lmax_of(total), lmax)
    for orders, block in _sums(modes, colatitudes, lmax, 1):
        parts, first = block[0].view(np.float64), orders[0]
        sums[first:] += 2 * np.vecdot(parts, parts)
        if first == 0:
            sums -= parts[:, 0] ** 2
        if count := np.count_nonzero(orders <= kept):
            block = np.ascontiguousarray(block[:, : kept + 1 - first, :count])
            _add_block(total, block, orders[:count], np.ones(kept + 1), 1)
    return sums / harmonics.modes(lmax)


def _add_block(
    total: Array, block: ComplexArray, orders: IntArray, window: Array, step: int
) -> None:
    """It overwrites the block."""
    if orders[0] == 0:
        total[:, np.arange(len(window)) ** 2] += block[..., 0].real * window
        block[..., 0] = 0
    # The first rows lack some of these m, whose slots belong to the next ℓ.
    exists, slots = _triangle(int(orders[0]), len(orders), step)
    start, first = int(orders[0]), max(len(exists), int(np.argmax(window != 0)) - int(orders[0]))
    factors, ell = math.sqrt(2) * window[start:, None], np.arange(start + first, len(window))
    for row, sums in zip(total, block, strict=True):
        _pairs(row, 1, step)[slots, 0] += (sums[: len(exists)] * factors[: len(exists)])[exists]
        pairs, places = _pairs(row, len(orders), step), _slots(ell, start)
        for at in range(0, len(ell), _MULTIPOLES_AT_ONCE):
            some = slice(first + at, first + at + _MULTIPOLES_AT_ONCE)
            sums[some].view(np.float64)[...] *= factors[some]
            pairs[places[at : at + _MULTIPOLES_AT_ONCE]] += sums[some]


def _sums(
    modes: ComplexArray, colatitudes: Array, lmax: int, step: int
) -> Iterator[tuple[IntArray, ComplexArray]]:
    """Each block's m, and its complex a_ℓm with shape (row, ℓ from the first m, m)."""
    if lmax < transforms.SPIN * (len(modes) - 1):
        return
    rings = len(colatitudes)
    if interpolation := RingInterpolation.to(colatitudes, lmax):
        with transforms.timed(lmax, rings):
            modes, colatitudes = interpolation.transposed(modes), interpolation.coarse
    for orders, columns in _blocks(lmax, step):
        block = np.zeros((len(modes), lmax + 1 - orders[0], len(orders)), np.complex128)
        _transform(ducc0.sht.leg2alm, block, modes[..., columns], orders, colatitudes, rings)
        yield orders, block


def _blocks(lmax: int, step: int) -> Iterator[tuple[IntArray, slice]]:
    orders = np.arange(0, lmax + 1, step)
    for start in range(0, len(orders), _ORDERS_AT_ONCE):
        columns = slice(start, min(start + _ORDERS_AT_ONCE, len(orders)))
        yield orders[columns], columns


def _transform(
    transform: Callable[..., Any],
    block: ComplexArray,
    modes: ComplexArray,
    orders: IntArray,
    colatitudes: Array,
    rings: int,
) -> None:
    """``rings`` is their number before any interpolation, for the tally."""
    rows, first = len(block), int(orders[0])
    lmax = first + block.shape[1] - 1
    # Where each m would have ℓ = 0. ducc0 takes a negative index in two's complement.
    starts = np.arange(len(orders)) - first * len(orders)
    with transforms.timed(lmax, rings, rows * (first == 0)):
        transform(
            alm=block.reshape(rows, -1),
            leg=modes,
            lmax=lmax,
            spin=transforms.SPIN * (rows - 1),
            theta=colatitudes,
            mval=orders.astype(_INDEX),
            mstart=starts.astype(_INDEX),
            lstride=len(orders),
            nthreads=transforms.ALL_THREADS,
        )


def _slots(ell: IntArray, order: Any) -> IntArray:
    """Of the real parts. For m = 0 it is the slot before, so that m = 1 falls in line."""
    return ell**2 + 2 * order - 1


def _pairs(alm: Array, count: int, step: int) -> ComplexArray:
    """A view whose row n has ``count`` complex numbers from slot n on, for every ``step``th m."""
    size, rows = alm.itemsize, max(len(alm) - 2 * step * (count - 1) - 1, 0)
    kind = np.result_type(alm.dtype, np.complex64)
    return np.ndarray((rows, count), kind, alm, strides=(size, 2 * step * size))


@lru_cache(maxsize=128)
def _triangle(first: int, count: int, step: int) -> tuple[BoolArray, IntArray]:
    """For the ℓ up to a block's last m: which of its m > 0 they have, and the slots of those."""
    orders = first + step * np.arange(count)
    ell = np.arange(first, orders[-1] + 1)[:, None]
    exists = (orders <= ell) & (orders > 0)
    return exists, _slots(ell, orders)[exists]
