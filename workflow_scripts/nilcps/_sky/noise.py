"""Instrumental noise: white or with a 1/f rise, and even or following a scan's depth."""

import math
from dataclasses import dataclass

import numpy as np

from nilcps._sky.beams import ARCMIN
from nilcps._sky.observing import apply_mask, masked_fields
from nilcps._sky.random_fields import gaussian_field
from nilcps._sphere import healpix
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.sampled import Map
from nilcps._types import Array

KELVIN_RADIAN = 1e-6 * ARCMIN
"""One µK arcmin."""


@dataclass(frozen=True)
class Noise:
    """C_ℓ = level² (1 + (ℓ / knee)^slope). Deconvolving the beam gives it Knox's spectrum."""

    level_uk_arcmin: float
    knee: float = 0
    slope: float = 0
    pattern: Map | None = None
    """Multiplies the level at each place."""

    def excess(self, lmax: int) -> Array:
        """The 1/f power over the white. The monopole gets the dipole's."""
        if not self.knee:
            return np.zeros(lmax + 1)
        return (np.maximum(np.arange(lmax + 1), 1) / self.knee) ** self.slope


def noise_fields(
    noise: Noise, mask: Map | None, lmax: int, rngs: list[np.random.Generator]
) -> Array:
    """Masked noise in K: T from one generator, or E and B from two."""
    white = (1e-6 * noise.level_uk_arcmin * ARCMIN) ** 2
    if noise.pattern is None:
        spectrum = white * (1 + noise.excess(lmax))
        spectrum[: 2 * (len(rngs) - 1)] = 0
        return apply_mask(np.array([gaussian_field(spectrum, rng) for rng in rngs]), mask, lmax)

    # Drawn in pixels, because modes beyond lmax reach below it through the pattern.
    own = healpix.nside_of(noise.pattern.in_healpix())
    pixelisation = Healpix(max(own, healpix.lowest_nside(3 * lmax // 2 - 1)))
    pixels = np.array([rng.standard_normal(pixelisation.size) for rng in rngs])
    pixels *= math.sqrt(white) / pixelisation.spacing
    if noise.knee:
        drift = [gaussian_field(white * noise.excess(lmax), rng) for rng in rngs]
        pixels += pixelisation.synthesise(np.array(drift))
    return masked_fields(Map(pixels * noise.pattern.on(pixelisation), pixelisation), mask, lmax)
