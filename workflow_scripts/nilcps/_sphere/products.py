"""Sums of products of band-limited fields, without aliasing."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import add_mixed, alm_size, fluctuation, lmax_of, mean
from nilcps._sphere.patch import Patch
from nilcps._types import Array

# Blocks of this many pixels stay in the processor's cache, and need no large temporary array.
_BLOCK = 32_768


@dataclass(frozen=True)
class Factors:
    """Stands for Σ_k (``window`` × ``maps[k]``) × ``weights[p, k]``, up to the window's end."""

    maps: Array
    window: Array
    weights: Array
    patch: Patch | None = None
    """Beyond it, the filtered maps are negligible, and only the weights' means multiply them.

    The maps must have no mean. Unless it goes round, the weights must be constant beyond it.
    """
    centred: bool = False
    """Whether to take both the maps and the weights less their means."""

    @property
    def means_in_pixels(self) -> bool:
        return not self.centred and self.patch is None

    def map(self, k: int) -> "_Field":
        return _Field(self.maps[k], self.window, self.means_in_pixels)

    def weight(self, p: int, k: int) -> "_Field":
        return _Field(self.weights[p, k], np.ones(lmax_of(self.weights) + 1), self.means_in_pixels)


@dataclass(frozen=True)
class _Field:
    alm: Array
    window: Array
    with_mean: bool

    @property
    def mean(self) -> float:
        return self.with_mean * float(self.window[0] * mean(self.alm))

    def has_the_ripples_of(self, other: "_Field") -> bool:
        return np.array_equal(self.window, other.window) and _are_same(self.alm, other.alm)


class _Canvases:
    """Pixels of several fields at a time. Those that differ by a constant share a transform."""

    def __init__(self, grid: Grid, copies: int = 1) -> None:
        """With ``copies`` of a patch, each field is constant beyond it, and not 0."""
        self._grid, self._copies = grid, copies
        self._buffers: list[Array] = []

    def paint(self, fields: Iterable[_Field]) -> list[tuple[Array, float]]:
        """For each field, flat pixels and the constant to add to them."""
        distinct: list[_Field] = []
        painted = []
        for field in fields:
            twins = (at for at, known in enumerate(distinct) if field.has_the_ripples_of(known))
            at = next(twins, len(distinct))
            if at == len(distinct):
                distinct.append(field)
                if at == len(self._buffers):
                    self._buffers.append(np.empty(self._grid.shape))
                window = field.window if field.with_mean else fluctuation(field.window)
                self._grid.synthesise(field.alm, window, out=self._buffers[at])
                if self._copies > 1:  # The others have each added that constant.
                    self._buffers[at] -= (1 - 1 / self._copies) * self._buffers[at][:, 0].mean()
            painted.append((self._buffers[at].ravel(), field.mean - distinct[at].mean))
        return painted


def _are_same(first: Array, second: Array) -> bool:
    """Most that differ do so among their last coefficients, which saves reading the rest."""
    if first.__array_interface__ == second.__array_interface__:
        return True
    return np.array_equal(first[-_BLOCK:], second[-_BLOCK:]) and np.array_equal(first, second)


def multiply(*cases: Factors) -> list[Array]:
    """The value of each case, with shape (p, coefficient)."""
    length = len(cases[0].window)
    results = [np.zeros((len(case.weights), alm_size(length - 1))) for case in cases]
    add_products(results, cases, np.ones(length))
    return results


def add_products(totals: Sequence[Array] | Array, cases: Sequence[Factors], window: Array) -> None:
    """Add each case times ``window`` to its total. All must have the same shapes and patch.

    Cases are evaluated side by side so that a factor which several have is transformed once.
    """
    first, window = cases[0], window[: len(cases[0].window)]
    rippled = np.any([case.weights[..., 1:].any(axis=-1) for case in cases], axis=0)
    if rippled.any():
        degree = 2 * (len(window) - 1) + lmax_of(first.weights)
        grid = Grid(degree, first.patch)
        sums = _sums_in_pixels(cases, rippled, Grid(degree, first.patch, repeated=True))
        while sums:
            (at, p), pixels = sums.popitem()
            grid.add_analysis(totals[at][p][None], pixels.reshape(1, *grid.shape), window)
    for total, case in zip(totals, cases, strict=True):
        if not case.centred:
            means = mean(case.weights) * ~(rippled & case.means_in_pixels)
            add_mixed(total, means, case.maps, window * case.window)


def _sums_in_pixels(
    cases: Sequence[Factors], rippled: Array, grid: Grid
) -> dict[tuple[int, int], Array]:
    size = grid.shape[0] * grid.shape[1]
    active = np.flatnonzero(rippled.any(axis=1)).tolist()
    sums = {(at, p): np.zeros(size) for at in range(len(cases)) for p in active}
    patch = cases[0].patch
    for_maps, for_weights = _Canvases(grid), _Canvases(grid, patch.copies if patch else 1)
    for k in np.flatnonzero(rippled.any(axis=0)).tolist():
        maps = for_maps.paint(case.map(k) for case in cases)
        for p in np.flatnonzero(rippled[:, k]).tolist():
            weights = for_weights.paint(case.weight(p, k) for case in cases)
            for at, ((sky, offset), (weight, level)) in enumerate(zip(maps, weights, strict=True)):
                for start in range(0, size, _BLOCK):
                    block = slice(start, start + _BLOCK)
                    first = sky[block] + offset if offset else sky[block]
                    second = weight[block] + level if level else weight[block]
                    sums[at, p][block] += first * second
    return sums
