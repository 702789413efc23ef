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
    def _ripples(self) -> Array:
        """Ā δw, which ends with the scales that have a monopole."""
        pairs = [(support(h), w) for h, w in zip(self.filters, self.weights, strict=True) if h[0]]
        lmax = max((min(len(h) - 1, lmax_of(w)) for h, w in pairs), default=0)
        ripples = np.zeros((len(self.product), alm_size(lmax)))
        for window, weight in pairs:
            add_filtered(ripples, fluctuation(window[0] * mean(self.maps) @ weight), window)
        return ripples

    def pieces_at(self, ell: int) -> Array:
        """Shape (3, p, m): w̄ δA, Ā δw and δA δw, filtered again and summed over legs."""
        slots = slice(ell**2, (ell + 1) ** 2)
        pieces = np.zeros((3, len(self.product), 2 * ell + 1))
        if ell:
            np.matmul(self._transfer[..., ell], self.maps[:, slots], out=pieces[MAP])
        if slots.start < self._ripples.shape[-1]:
            pieces[WEIGHT] = self._ripples[:, slots]
        pieces[PRODUCT] = self.product[:, slots]
        return pieces

    @cached_property
    def pieces(self) -> Array:
        """Those of every ℓ, with shape (3, p, coefficient)."""
        pieces = np.empty((3, *self.product.shape))
        for ell in range(lmax_of(self.product) + 1):
            pieces[..., ell**2 : (ell + 1) ** 2] = self.pieces_at(ell)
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
