"""Transforms under a mask, in the frame of its pixels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nilcps._sphere import healpix, transforms
from nilcps._sphere.car import Car
from nilcps._sphere.harmonics import filtered, lmax_of
from nilcps._sphere.healpix import Healpix
from nilcps._types import Array, BoolArray

# A sum errs in inverse proportion to the number of pixels, and coarser maps cost little to fit.
_LEAST_SUMMED_NSIDE = 32


@dataclass(frozen=True, eq=False)
class Cut:
    """Pixels and fields have one row or two. Rings that the window hides cost nothing."""

    grid: Healpix | Car
    window: Array

    @classmethod
    def of(cls, window: Array) -> "Cut":
        return cls(Healpix(healpix.nside_of(window)), window)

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

    def is_summed(self, lmax: int) -> bool:
        """Whether `analyse` is a sum. A masked map has no band limit, so a fit is no truer."""
        grid = self.grid
        is_fine = isinstance(grid, Healpix) and 2 * grid.nside >= max(lmax, 2 * _LEAST_SUMMED_NSIDE)
        return is_fine and not self.is_flat

    @cached_property
    def _seen_rings(self) -> BoolArray:
        assert isinstance(self.grid, Healpix)
        seen = np.logical_or.reduceat(self.window != 0, self.grid.rings["ringstart"].astype(int))
        seen[0] |= not seen.any()  # ducc0 needs one.
        return seen

    def synthesise(self, fields: Array, averaged: bool = False) -> Array:
        """Pixels that are right wherever the window is not zero."""
        grid = self.grid
        if not isinstance(grid, Healpix):
            return grid.synthesise_averages(fields) if averaged else grid.synthesise(fields)
        if averaged:
            fields = filtered(fields, grid.window(lmax_of(fields)))
        rings = transforms.chosen(grid.rings, self._seen_rings)
        return transforms.synthesis(fields, rings, np.zeros((len(fields), grid.size)))

    def analyse(self, pixels: Array, lmax: int) -> Array:
        """The fields of the window times these pixels."""
        return self._analysed(self.window * pixels, lmax, self.is_summed(lmax))

    def times(self, fields: Array, always_summed: bool = False) -> Array:
        """The window times these fields, up to their band limit. As a sum, it is symmetric."""
        lmax, pixels = lmax_of(fields), self.synthesise(fields)
        pixels *= self.window
        return self._analysed(pixels, lmax, always_summed or self.is_summed(lmax))

    def _analysed(self, pixels: Array, lmax: int, is_summed: bool) -> Array:
        if is_summed:
            return healpix.summed(pixels, lmax, self._seen_rings)
        return self.grid.analyse(pixels, lmax)
