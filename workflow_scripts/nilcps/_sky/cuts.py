"""The steps of a map's preparation that depend on where a pixel lies."""

from dataclasses import dataclass

import numpy as np

from nilcps._sky.dipole import DipoleFit
from nilcps._sky.fourier_filter import FourierFilter
from nilcps._sky.inpainting import Inpainting, seen_in
from nilcps._sky.masking import masked_alm
from nilcps._sphere.car import Car
from nilcps._sphere.sampled import Map, Pixelisation, grid_and_rotation
from nilcps._types import Array


@dataclass(frozen=True, eq=False)
class Cuts:
    """Those of all channels, or of one. Maps and a_ℓm have one row for T, or two."""

    mask: Map | None
    inpainting: Inpainting | None = None
    dipole: DipoleFit | None = None
    fourier_filter: FourierFilter | None = None

    @property
    def need_pixels(self) -> bool:
        return any(step is not None for step in (self.mask, self.inpainting, self.fourier_filter))

    def without_dipole(self, alm: Array) -> Array:
        return alm if self.dipole is None else self.dipole.removed_from_alm(alm)

    def alm_of(self, sky: Map, lmax: int, averaged: bool) -> Array:
        """After all of them, and without the pixel window."""
        sky = self._cleaned(sky)
        if self.fourier_filter is None:
            return masked_alm(sky, self.mask, lmax, averaged)
        stripes, strips = self._dropped(sky)
        alm = masked_alm(Map(sky.values - stripes, sky.pixelisation), self.mask, lmax, averaged)
        return alm - masked_alm(Map(strips, sky.pixelisation), None, lmax, averaged)

    def masked_pixels(self, sky: Map, averaged: bool) -> Array:
        """Of T in CAR, the pixels whose sum is `alm_of`."""
        sky = self._cleaned(sky)
        stripes, strips = (0.0, 0.0) if self.fourier_filter is None else self._dropped(sky)
        pixels = self._window(sky.pixelisation) * (np.atleast_2d(sky.values) - stripes) - strips
        return _car(sky.pixelisation).times_window(pixels, -1) if averaged else pixels

    def _cleaned(self, sky: Map) -> Map:
        if self.dipole is not None:
            sky = self.dipole.removed_from_map(sky)
        return sky if self.inpainting is None else self._filled(sky, self.inpainting)

    def refill(
        self, alm: Array, common: Map | None, pixelisation: Pixelisation, lmax: int
    ) -> Array:
        """What the Fourier filter would drop of another channel's a_ℓm, which have ``common``."""
        pixels = pixelisation.synthesise(alm)
        if common is not None:
            kept = common.on(pixelisation)
            pixels = np.divide(pixels, kept, out=np.zeros_like(pixels), where=kept > 0)
        sky = Map(pixels, pixelisation)
        stripes, strips = self._dropped(self.dipole.removed_from_map(sky) if self.dipole else sky)
        dropped = self._window(pixelisation) * stripes + strips
        return masked_alm(Map(dropped, pixelisation), None, lmax)

    def _filled(self, sky: Map, inpainting: Inpainting) -> Map:
        """Stripes run on through the holes, so that the filter finds them whole."""
        if self.fourier_filter is None:
            return inpainting.of_map(sky)
        pixelisation, pixels = sky.pixelisation, np.atleast_2d(sky.values)
        unfilled = self._window(pixelisation) * seen_in(pixelisation, None, inpainting)
        stripes = self.fourier_filter.stripes(pixels, unfilled, _car(pixelisation))
        filled = inpainting.of_map(Map(pixels - stripes, pixelisation))
        return Map(filled.values + stripes, pixelisation)

    def _window(self, pixelisation: Pixelisation) -> Array:
        return np.ones(pixelisation.size) if self.mask is None else self.mask.on(pixelisation)

    def _dropped(self, sky: Map) -> tuple[Array, Array]:
        """The stripes before the mask, and the strips after it."""
        grid, window = _car(sky.pixelisation), self._window(sky.pixelisation)
        assert self.fourier_filter is not None
        pixels = np.atleast_2d(sky.values)
        stripes = self.fourier_filter.stripes(pixels, window, grid)
        return stripes, self.fourier_filter.strips(window * (pixels - stripes), grid)


def _car(pixelisation: Pixelisation) -> Car:
    grid, _ = grid_and_rotation(pixelisation)
    assert isinstance(grid, Car), "the checks refuse a filter in other pixels"
    return grid
