"""Legs: the (map, weight) pairs that every term is bilinear in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nilcps._ilc.weights import ScaleWeights
from nilcps._progress import progress
from nilcps._sky.component import SkyComponent
from nilcps._sphere.harmonics import (
    FULL_SKY,
    add_filtered,
    alm_size,
    fluctuation,
    lmax_of,
    mean,
    support,
    with_lmax,
)
from nilcps._sphere.products import Factors, add_products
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
    product: Array
    """Shape (p, coefficient): δA δw, filtered again and summed over legs. It alone is costly."""

    @property
    def lmax(self) -> int:
        return self.filters.shape[-1] - 1

    @cached_property
    def _transfer(self) -> Array:
        return mean_transfer(self.filters, np.array([mean(weight) for weight in self.weights]))

    @cached_property
    def pieces(self) -> Array:
        """Shape (3, p, coefficient): w̄ δA, Ā δw and δA δw, filtered again and summed over legs."""
        pieces = np.zeros((3, *self.product.shape))
        for ell in range(1, lmax_of(self.maps) + 1):
            slots = slice(ell**2, (ell + 1) ** 2)
            np.matmul(self._transfer[..., ell], self.maps[:, slots], out=pieces[MAP, :, slots])
        for window, weight in zip(self.filters, self.weights, strict=True):
            if window[0]:
                ripples = fluctuation(window[0] * mean(self.maps) @ weight)
                add_filtered(pieces[WEIGHT], ripples, support(window))
        pieces[PRODUCT] = self.product
        return pieces

    @cached_property
    def offset(self) -> Array:
        """Shape (p,): the fourth piece of A w, the constant Ā w̄, likewise."""
        return self._transfer[..., 0] @ mean(self.maps)

    def weighted_map(self) -> Array:
        """Σ h A w, the sum of the four pieces, with shape (p, coefficient)."""
        total = self.pieces.sum(axis=0)
        total[:, 0] += math.sqrt(FULL_SKY) * self.offset
        return total


def single_leg(
    component: SkyComponent, channel: int, scale: ScaleWeights, product: Array | None = None
) -> Legs:
    """The leg of one channel and one scale."""
    alm = component.mixing[[channel]] @ component.alm
    return _legs(alm, [replace(scale, alm=scale.alm[:, [channel]])], product)


def summed_legs(
    component: SkyComponent, scales: Sequence[ScaleWeights], product: Array | None = None
) -> Legs:
    """All legs of a component. Channels that see the same map share one weight, Σ_i g_i w_i."""
    on_its_maps = [replace(scale, alm=scale.of_alm(component.mixing)) for scale in scales]
    return _legs(component.alm, on_its_maps, product)


def _legs(maps: Array, scales: Sequence[ScaleWeights], product: Array | None) -> Legs:
    """``product`` is ``Legs.product``, if it is already known."""
    filters = np.array([scale.window for scale in scales])
    lmax = len(support(np.abs(filters).max(axis=0))) - 1
    maps = with_lmax(maps, lmax)
    if product is None:
        product = np.zeros((len(scales[0].alm), alm_size(lmax)))
        for scale in progress(scales, "legs, scales"):
            add_products([product], [fluctuations(maps, scale.alm, scale)], scale.window)
    return Legs(filters, maps, tuple(scale.alm for scale in scales), with_lmax(product, lmax))


def fluctuations(maps: Array, weights: Array, scale: ScaleWeights) -> Factors:
    """P = Σ_k δA_k δw_k, with the scale's ``weights`` on each map."""
    return Factors(maps, support(scale.window), weights, scale.patch, centred=True)


def mean_transfer(filters: Array, weight_means: Array) -> Array:
    """Σ_n (h⁽ⁿ⁾_ℓ)² w̄, with shape (p, k, ℓ), from means with shape (scale, p, k)."""
    return np.einsum("npk,nl->pkl", weight_means, filters**2)
