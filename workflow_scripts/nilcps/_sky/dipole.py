"""The monopole and the dipole of a temperature map, fitted on the sky that some masks keep."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from nilcps._sky.inpainting import Inpainting, seen_in
from nilcps._sphere.harmonics import alm_size, lmax_of
from nilcps._sphere.sampled import Map, Pixelisation, fine_enough, healpix_for
from nilcps._types import Array

_SLOTS = alm_size(1)


@dataclass(frozen=True)
class DipoleFit:
    """Least squares, weighted by the product of the masks. Maps and a_ℓm have one row."""

    masks: Sequence[Map]
    inpainting: Inpainting | None = None
    """Its holes are left out."""
    _prepared: dict[Pixelisation, tuple[Array | float, Array]] = field(default_factory=dict)

    def removed_from_map(self, sky: Map) -> Map:
        pixels = np.atleast_2d(sky.values)
        dipole = sky.pixelisation.synthesise(self._fit(pixels, sky.pixelisation))
        return Map(pixels - dipole, sky.pixelisation)

    def removed_from_alm(self, alm: Array, transposed: bool = False) -> Array:
        """It overwrites them."""
        lmax = lmax_of(alm)
        if self.masks:
            pixelisation = fine_enough(self.masks[-1].pixelisation, lmax)
        elif self.inpainting is not None:
            pixelisation = fine_enough(healpix_for(self.inpainting.holes.pixelisation, lmax), lmax)
        else:
            alm[:, :_SLOTS] = 0
            return alm
        if transposed:
            weight, inverse = self._on(pixelisation)
            pixels = weight * pixelisation.synthesise(alm[:, :_SLOTS] @ inverse.T)
            alm -= pixelisation.integrate(pixels, lmax)
        else:
            alm[:, :_SLOTS] -= self._fit(pixelisation.synthesise(alm), pixelisation)
        return alm

    def _fit(self, pixels: Array, pixelisation: Pixelisation) -> Array:
        weight, inverse = self._on(pixelisation)
        return pixelisation.integrate(weight * pixels, 1) @ inverse

    def weight(self, pixelisation: Pixelisation) -> Array | float:
        factors = [mask.on(pixelisation) for mask in self.masks]
        if self.inpainting is not None:
            factors.append(seen_in(pixelisation, None, self.inpainting).astype(np.float64))
        return math.prod(factors, start=1.0)

    def _on(self, pixelisation: Pixelisation) -> tuple[Array | float, Array]:
        """The weight of each pixel, and the inverse of the normal matrix."""
        if pixelisation not in self._prepared:
            weight = self.weight(pixelisation)
            normal = [
                pixelisation.integrate(weight * pixelisation.synthesise(unit[None]), 1)[0]
                for unit in np.eye(_SLOTS)
            ]
            self._prepared[pixelisation] = weight, np.linalg.pinv(normal, rtol=1e-13)
        return self._prepared[pixelisation]
