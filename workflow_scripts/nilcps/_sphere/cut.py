"""Transforms under a mask, in the frame of its pixels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nilcps._sphere import healpix, transforms
from nilcps._sphere.car import Car
from nilcps._sphere.harmonics import filtered, lmax_of
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.partial_healpix import PartialHealpix
from nilcps._types import Array, BoolArray

# A sum errs in inverse proportion to the number of pixels, and coarser maps cost little to fit.
_LEAST_SUMMED_NSIDE = 128


def suits_a_sum(grid: Healpix | PartialHealpix | Car, lmax: int) -> bool:
    return isinstance(grid, Healpix) and grid.nside >= max(lmax / 2, _LEAST_SUMMED_NSIDE)


@dataclass(frozen=True, eq=False)
class Cut:
    """Pixels and a_ℓm have one row or two. Rings that the window hides cost nothing."""

    grid: Healpix | PartialHealpix | Car
    window: Array

    @cached_property
    def height(self) -> float:
        return float(self.window.max())

    @cached_property
    def is_flat(self) -> bool:
        return bool(self.window.min() == self.height)

    @cached_property
    def is_binary(self) -> bool:
        return bool(np.all((self.window == self.height) | (self.window == 0)))

    @cached_property
    def support(self) -> "Cut":
        """The cut by the window's zeros alone."""
        return Cut(self.grid, (self.window > 0).astype(np.float64))

    @cached_property
    def _seen_rings(self) -> BoolArray:
        assert isinstance(self.grid, Healpix)
        return self.grid.rings_with(self.window != 0)

    def synthesise(self, alm: Array, averaged: bool = False) -> Array:
        """Pixels that are right wherever the window is not zero."""
        grid = self.grid
        if not isinstance(grid, Healpix):
            return grid.synthesise_averages(alm) if averaged else grid.synthesise(alm)
        if averaged:
            alm = filtered(alm, grid.window(lmax_of(alm)))
        rings = transforms.chosen(grid.rings, self._seen_rings)
        return transforms.synthesis(alm, rings, np.zeros((len(alm), grid.size)))

    def analyse(self, pixels: Array, lmax: int) -> Array:
        """The a_ℓm of the window times these pixels."""
        return self.alm_of(self.window * pixels, lmax)

    def alm_of(self, pixels: Array, lmax: int) -> Array:
        """A masked map has no band limit, so on fine pixels a fit would be no truer than a sum."""
        if suits_a_sum(self.grid, lmax) and not self.is_flat:
            return healpix.summed(pixels, lmax)
        return self.grid.analyse(pixels, lmax)

    def times(self, alm: Array) -> Array:
        """The window times these a_ℓm, up to their band limit."""
        return self.alm_of(self._pixels_of_product(alm), lmax_of(alm))

    def symmetric_times(self, alm: Array) -> Array:
        """`times` by a plain sum, which is its own transpose."""
        return self.grid.integrate(self._pixels_of_product(alm), lmax_of(alm))

    def _pixels_of_product(self, alm: Array) -> Array:
        pixels = self.synthesise(alm)
        pixels *= self.window
        return pixels
