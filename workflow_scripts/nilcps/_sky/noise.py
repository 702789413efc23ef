"""Instrumental noise: white or with a 1/f rise, and even or following a scan's depth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nilcps._sky.beams import ARCMIN, gaussian_beam
from nilcps._sky.random_fields import gaussian_rows
from nilcps._sphere.harmonics import filtered
from nilcps._sphere.sampled import Map, Pixelisation, affordable_lmax, grid_and_rotation
from nilcps._types import Array

KELVIN_RADIAN = 1e-6 * ARCMIN
"""One µK arcmin."""

Generators = Sequence[np.random.Generator]
"""One for T, or two for polarisation."""


@dataclass(frozen=True)
class Noise:
    """C_ℓ = level² (1 + (ℓ / knee)^slope), in K. Deconvolving the beam gives Knox's spectrum."""

    level_uk_arcmin: float
    knee: float = 0
    slope: float = 0
    pattern: Map | None = None
    """Multiplies the variance in each pixel."""
    smoothed_fwhm_arcmin: float = 0

    def spectrum(self, lmax: int) -> Array:
        """Where the pattern is 1."""
        return (self._white + self._drift(lmax)) * self._smoothing(lmax) ** 2

    def alm(self, lmax: int, rngs: Generators) -> Array:
        """Of even noise."""
        spectrum = self.spectrum(lmax)
        spectrum[: 2 * (len(rngs) - 1)] = 0
        return gaussian_rows(spectrum, rngs)

    def pixels(self, pixelisation: Pixelisation, reach: int, rngs: Generators) -> Map:
        """White down to the pixels, with the 1/f rise up to ``reach``."""
        grid, _ = grid_and_rotation(pixelisation)  # Only the pattern has a frame.
        pixels = np.array([rng.standard_normal(grid.size) for rng in rngs])
        pixels *= np.sqrt(self._white / grid.areas())
        if self.knee:
            drift = self._drift(min(reach, grid.lmax))
            pixels += grid.synthesise(gaussian_rows(drift, rngs))
        if self.pattern is not None:
            pixels *= np.sqrt(self.pattern.on(pixelisation))
        if self.smoothed_fwhm_arcmin:
            lmax = affordable_lmax(grid, reach)
            pixels = grid.synthesise(filtered(grid.integrate(pixels, lmax), self._smoothing(lmax)))
        return Map(pixels, pixelisation)

    @property
    def _white(self) -> float:
        return (self.level_uk_arcmin * KELVIN_RADIAN) ** 2

    def _drift(self, lmax: int) -> Array:
        """The 1/f power. The monopole gets the dipole's."""
        if not self.knee:
            return np.zeros(lmax + 1)
        return self._white * (np.maximum(np.arange(lmax + 1), 1) / self.knee) ** self.slope

    def _smoothing(self, lmax: int) -> Array:
        return gaussian_beam(self.smoothed_fwhm_arcmin, lmax)
