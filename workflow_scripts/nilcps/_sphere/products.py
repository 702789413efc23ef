"""Sums of products of band-limited fields, without aliasing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import alm_size, filtered, fluctuation, lmax_of, mean
from nilcps._types import Array

# Blocks of this many pixels stay in the processor's cache, and need no large temporary array.
_BLOCK = 32_768


@dataclass(frozen=True)
class Factors:
    """Stands for Σ_k (``window`` × ``maps[k]``) × ``weights[p, k]``, up to the window's end."""

    maps: Array
    window: Array
    weights: Array
    centred: bool = False
    """Whether to take both the maps and the weights less their means."""

    def map(self, k: int) -> Array:
        return filtered(self.maps[k], fluctuation(self.window) if self.centred else self.window)

    def weight(self, p: int, k: int) -> Array:
        return fluctuation(self.weights[p, k]) if self.centred else self.weights[p, k]


class _Canvases:
    """Pixels of several fields at a time. Those that differ by a constant share a transform."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._buffers: list[Array] = []

    def paint(self, alm: Sequence[Array]) -> list[tuple[Array, float]]:
        """For each field, flat pixels and the constant to add to them."""
        distinct: list[Array] = []
        painted = []
        for alm_row in alm:
            twins = (
                at for at, known in enumerate(distinct) if np.array_equal(known[1:], alm_row[1:])
            )
            at = next(twins, len(distinct))
            if at == len(distinct):
                distinct.append(alm_row)
                if at == len(self._buffers):
                    self._buffers.append(np.empty(self._grid.shape))
                self._grid.synthesise(alm_row, out=self._buffers[at])
            painted.append((self._buffers[at].ravel(), float(mean(alm_row) - mean(distinct[at]))))
        return painted


def multiply(*cases: Factors) -> list[Array]:
    """The value of each case, with shape (p, coefficient). All must have the same shapes.

    Cases are evaluated side by side so that a factor which several have is transformed once.
    """
    lmax = len(cases[0].window) - 1
    rippled = np.any([case.weights[..., 1:].any(axis=-1) for case in cases], axis=0)
    grid = Grid(2 * lmax + lmax_of(cases[0].weights)) if rippled.any() else None
    # The results are made last, when the factors' pixels have been freed.
    sums = _sums_in_pixels(cases, rippled, grid) if grid else {}
    results = [np.zeros((len(rippled), alm_size(lmax))) for _ in cases]
    while grid and sums:
        (at, p), pixels = sums.popitem()
        results[at][p] = grid.analyse(pixels.reshape(grid.shape), lmax)
    for case, result in zip(cases, results, strict=True):
        for p, k in np.argwhere(~rippled & (case.weights[..., 0] != 0) & (not case.centred)):
            result[p] += mean(case.weights[p, k]) * case.map(k)
    return results


def _sums_in_pixels(
    cases: Sequence[Factors], rippled: Array, grid: Grid
) -> dict[tuple[int, int], Array]:
    size = grid.shape[0] * grid.shape[1]
    active = np.flatnonzero(rippled.any(axis=1)).tolist()
    sums = {(at, p): np.zeros(size) for at in range(len(cases)) for p in active}
    for_maps, for_weights = _Canvases(grid), _Canvases(grid)
    for k in np.flatnonzero(rippled.any(axis=0)).tolist():
        maps = for_maps.paint([case.map(k) for case in cases])
        for p in np.flatnonzero(rippled[:, k]).tolist():
            weights = for_weights.paint([case.weight(p, k) for case in cases])
            for at, ((sky, offset), (weight, level)) in enumerate(zip(maps, weights, strict=True)):
                for start in range(0, size, _BLOCK):
                    block = slice(start, start + _BLOCK)
                    first = sky[block] + offset if offset else sky[block]
                    second = weight[block] + level if level else weight[block]
                    sums[at, p][block] += first * second
    return sums
