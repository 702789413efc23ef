"""Masks in HEALPix, which hold only the pixels of their patch where that saves much."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import mul

import numpy as np

from nilcps._sphere import healpix
from nilcps._sphere.cut import Cut
from nilcps._sphere.frames import Rotated, Rotation
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.partial_healpix import PartialHealpix
from nilcps._sphere.patch import Patch
from nilcps._sphere.sampled import Map, distances_to, healpix_for
from nilcps._types import Array

HealpixPixels = Healpix | PartialHealpix

FINE_NSIDE = 512
"""From here on, a plain sum over pixels gives bandpowers to 1e-4. Iterations need the whole sky."""


def healpix_around(patch: Patch | None, nside: int) -> HealpixPixels:
    return Healpix(nside) if patch is None or nside < FINE_NSIDE else PartialHealpix(nside, patch)


def pixels_of_masks(masks: Sequence[Map], nside: int) -> HealpixPixels:
    """They hold the product of these masks."""
    patches = (mask.patch for mask in masks if nside >= FINE_NSIDE and mask.patch is not None)
    return healpix_around(min(patches, key=lambda patch: patch.sky_fraction, default=None), nside)


@dataclass(frozen=True)
class HealpixMap(Map):
    """It is 0 outside its pixels, so take means with `mean`, and products with ``*``."""

    pixelisation: HealpixPixels
    _sampled: dict[int, "HealpixMap"] = field(default_factory=dict, init=False, repr=False)
    # So that a product with a bare array fails, which might be in other pixels.
    __array_ufunc__ = None

    @classmethod
    def of(cls, values: Array) -> "HealpixMap":
        """From the whole sky in RING order."""
        return cls(values, Healpix(healpix.nside_of(values)))

    @property
    def nside(self) -> int:
        return self.pixelisation.nside

    @property
    def own_cut(self) -> Cut:
        return self.cut(self.pixelisation)

    def with_values(self, values: Array) -> "HealpixMap":
        return HealpixMap(values, self.pixelisation)

    def mean(self, power: int = 1) -> float:
        """Of this power of it, over the whole sphere."""
        values = self.values
        total = (
            values.sum()
            if power == 1
            else values @ (values if power == 2 else values ** (power - 1))
        )
        return float(total) / (12 * self.nside**2)

    def __pow__(self, power: float) -> "HealpixMap":
        return self.with_values(self.values**power)

    def __mul__(self, other: "HealpixMap") -> "HealpixMap":
        """At the finer of their resolutions."""
        if other.pixelisation == self.pixelisation:
            return self.with_values(self.values * other.values)
        pixels = pixels_of_masks([self, other], max(self.nside, other.nside))
        return HealpixMap(self.on(pixels) * other.on(pixels), pixels)

    def regridded(self, nside: int) -> "HealpixMap":
        """Repeated if finer, and averaged if coarser."""
        return self if nside == self.nside else at_nside(self, nside)

    def sampled_at(self, nside: int) -> "HealpixMap":
        """Not averaged, so that a mask of 0 and 1 stays one. The last is kept."""
        if nside not in self._sampled:
            pixels = pixels_of_masks([self], nside)
            self._sampled.clear()
            self._sampled[nside] = HealpixMap(self.sampled(pixels, interpolated=False), pixels)
        return self._sampled[nside]

    def rotated(self, rotation: Rotation | None, nside: int) -> "HealpixMap":
        if rotation is None:
            return self.regridded(nside)
        return at_nside(Map(self.values, Rotated(self.pixelisation, rotation)), nside)

    def whole(self) -> Array:
        """Every pixel, in RING order."""
        if isinstance(pixels := self.pixelisation, Healpix):
            return self.values
        values = np.zeros(pixels.whole.size)
        values[pixels.in_whole(np.arange(pixels.size))] = self.values
        return values

    def apodised(self, radius_deg: float) -> "HealpixMap":
        """Times a cosine that rises from its zeros to 1 over ``radius_deg``."""
        if radius_deg == 0:
            return self
        radius = np.radians(radius_deg)
        distances = distances_to(self.values == 0, self.pixelisation, radius)
        near, values = distances < radius, self.values.copy()
        values[near] *= np.sin(np.pi / 2 * distances[near] / radius) ** 2
        return self.with_values(values)


@dataclass(frozen=True)
class MaskProduct(HealpixMap):
    """Its pixels are coarse. Single points still meet each of its factors at its own resolution."""

    factors: Sequence[HealpixMap] = ()

    @classmethod
    def of_both(cls, coarse: HealpixMap, fine: HealpixMap) -> "MaskProduct":
        sampled = fine.sampled_at(coarse.nside)
        values = sampled.values * coarse.on(sampled.pixelisation)
        return cls(values, sampled.pixelisation, factors=(coarse, fine))

    def at(self, directions: Array) -> Array:
        return reduce(mul, (factor.at(directions) for factor in self.factors))


def at_nside(mask: Map, nside: int) -> HealpixMap:
    """In the run's frame."""
    pixels = pixels_of_masks([mask], nside)
    return HealpixMap(mask.on(pixels), pixels)


def in_healpix(mask: Map, lmax: int) -> HealpixMap:
    """In the run's frame, and in `healpix_for` its pixels."""
    return at_nside(mask, healpix_for(mask.pixelisation, lmax).nside)


def product_of(*masks: HealpixMap | None) -> HealpixMap | None:
    """None stands for the whole sky."""
    present = [mask for mask in masks if mask is not None]
    return reduce(mul, present) if present else None
