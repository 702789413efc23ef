"""Legs: the (map, weight) pairs that every term is bilinear in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nilcps._ilc.weights import ScaleWeights
from nilcps._progress import progress
from nilcps._sky.component import SkyComponent
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import (
    FULL_SKY,
    filtered,
    fluctuation,
    lmax_of,
    mean,
    support,
    with_lmax,
)
from nilcps._types import Array

# Rows of ``Legs.pieces``: w̄ δA, Ā δw and P = δA δw.
MAP, WEIGHT, PRODUCT = range(3)


@dataclass(frozen=True)
class Legs:
    """The legs of one component, for every preserved component p: one leg, or many summed.

    Leg (n, k) pairs the map A = h⁽ⁿ⁾ ``maps[k]`` with the weight w = ``weights[n][p, k]``.
    """

    filters: Array
    """Shape (scale, ℓ)."""
    maps: Array
    """Shape (k, coefficient), not filtered."""
    weights: tuple[Array, ...]
    """For each scale, shape (p, k, coefficient)."""
    pieces: Array
    """Shape (3, p, coefficient): w̄ δA, Ā δw and δA δw, filtered again and summed over legs."""
    offset: Array
    """Shape (p,): the fourth piece of A w, the constant Ā w̄, likewise."""

    @property
    def lmax(self) -> int:
        return self.filters.shape[-1] - 1

    def weighted_map(self) -> Array:
        """Σ h A w, the sum of the four pieces, with shape (p, coefficient)."""
        total = self.pieces.sum(axis=0)
        total[:, 0] += math.sqrt(FULL_SKY) * self.offset
        return total


def single_leg(component: SkyComponent, channel: int, scale: ScaleWeights) -> Legs:
    """The leg of one channel and one scale."""
    field = component.mixing[[channel]] @ component.fields
    return make_legs(scale.window[None], field, [scale.fields[:, [channel]]])


def summed_legs(component: SkyComponent, scales: Sequence[ScaleWeights]) -> Legs:
    """All legs of a component. Channels that see the same field share one weight, Σ_i g_i w_i."""
    filters = np.array([scale.window for scale in scales])
    weights = [component.mixing.T @ scale.fields for scale in scales]
    return make_legs(filters, component.fields, weights)


def make_legs(filters: Array, maps: Array, weights: Sequence[Array]) -> Legs:
    maps = with_lmax(maps, len(support(np.abs(filters).max(axis=0))) - 1)
    map_means = mean(maps)
    pieces = np.zeros((3, len(weights[0]), maps.shape[-1]))

    transfer = mean_transfer(filters, np.array([mean(weight) for weight in weights]))
    for p, k in np.ndindex(transfer.shape[:2]):
        pieces[MAP, p] += filtered(maps[k], fluctuation(transfer[p, k]))

    for n in progress(range(len(filters)), "legs, scales"):
        window = support(filters[n])
        if lmax_of(weights[n]) == 0:
            continue
        ripples = fluctuation(weights[n])
        for row, field in (
            (WEIGHT, window[0] * map_means @ ripples),
            (PRODUCT, _product(maps, window, ripples)),
        ):
            piece = filtered(field, window)
            pieces[row, :, : piece.shape[-1]] += piece
    return Legs(filters, maps, tuple(weights), pieces, transfer[..., 0] @ map_means)


def mean_transfer(filters: Array, weight_means: Array) -> Array:
    """Σ_n (h⁽ⁿ⁾_ℓ)² w̄, with shape (p, k, ℓ), from means with shape (scale, p, k)."""
    return np.einsum("npk,nl->pkl", weight_means, filters**2)


def _product(maps: Array, window: Array, ripples: Array) -> Array:
    """P = Σ_k δA_k δw_k up to the end of ``window``, exactly, with shape (p, coefficient)."""
    lmax = len(window) - 1
    grid = Grid(2 * lmax + lmax_of(ripples))
    total = np.zeros((len(ripples), *grid.shape))
    for k in np.flatnonzero(ripples.any(axis=(0, 2))):
        pixels = grid.synthesise(filtered(maps[k], fluctuation(window)))
        for p, ripple in enumerate(ripples[:, k]):
            product = grid.synthesise(ripple)
            product *= pixels
            total[p] += product
    return grid.analyse(total, lmax)
