"""Beams, and how a sky seen through them and a mask reaches their common beam."""

import math
from dataclasses import dataclass

import numpy as np

from nilcps._sky.component import SkyComponent
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import filtered
from nilcps._types import Array

ARCMIN = math.pi / (180 * 60)

# No scale uses a channel anywhere near this gain. The cap only keeps the numbers finite.
_LARGEST_GAIN = 1e30


def heat_kernel(sigma: float, lmax: int) -> Array:
    """exp(−ℓ(ℓ+1)σ²/2), with σ in radians."""
    ell = np.arange(lmax + 1)
    return np.exp(-ell * (ell + 1) * sigma**2 / 2)


def gaussian_beam(fwhm_arcmin: float, lmax: int) -> Array:
    return heat_kernel(fwhm_arcmin * ARCMIN / math.sqrt(8 * math.log(2)), lmax)


def transfer(source: Array, target: Array) -> Array:
    """target / source, and 0 where the source beam has left nothing to recover."""
    recoverable = np.abs(source) * _LARGEST_GAIN > np.abs(target)
    return np.divide(target, source, out=np.zeros(recoverable.shape), where=recoverable)


@dataclass(frozen=True)
class Beams:
    """Window functions B_ℓ: ``channels`` with shape (channel, ℓ), and the ``common`` one."""

    channels: Array
    common: Array

    @property
    def lmax(self) -> int:
        return len(self.common) - 1

    @property
    def to_common(self) -> Array:
        return transfer(self.channels, self.common)

    def as_observed(self, fields: Array) -> Array:
        """Channel fields taken from the common beam back to their own."""
        return filtered(fields, transfer(self.common, self.channels))


def sharpest(beams: Array) -> int:
    """The index of the beam that passes the most modes; of equal ones, the last."""
    return int(np.argsort(np.sum(beams**2, axis=-1), kind="stable")[-1])


def masked_field(pixels: Array, mask: Array | None, lmax: int) -> Array:
    """Analyse a map times the mask, at the map's own resolution."""
    if mask is not None:
        pixels = pixels * healpix.regrid(mask, healpix.nside_of(pixels))
    return healpix.from_map(pixels, lmax)


def apply_mask(field: Array, mask: Array | None, lmax: int) -> Array:
    """Multiply a field by the mask, on the mask's pixels or finer ones if ``lmax`` needs them."""
    if mask is None:
        return field
    nside = max(healpix.nside_of(mask), healpix.lowest_nside(lmax))
    return masked_field(healpix.to_map(field, nside), mask, lmax)


def from_observed(fields: Array, beams: Beams) -> SkyComponent:
    """The component of one field per channel, each seen through its own beam."""
    return SkyComponent.from_channels(filtered(fields, beams.to_common))


def observe(field: Array, response: Array, beams: Beams, mask: Array | None) -> SkyComponent:
    """One beam-free sky: through each channel's beam, then the mask, then to the common beam."""
    if mask is None:
        return SkyComponent.from_response(filtered(field, beams.common), response)
    # A mask does not commute with a beam, so each distinct beam gives its own field.
    distinct, which = np.unique(beams.channels, axis=0, return_inverse=True)
    seen = np.array([apply_mask(filtered(field, beam), mask, beams.lmax) for beam in distinct])
    mixing = response[:, None] * (which.reshape(-1, 1) == np.arange(len(distinct)))
    return SkyComponent(filtered(seen, transfer(distinct, beams.common)), mixing)


def observe_map(pixels: Array, response: Array, beams: Beams, mask: Array | None) -> SkyComponent:
    """`observe` for a HEALPix map."""
    if np.all(beams.channels == 1):
        # With no beam to come first, the mask can multiply the pixels themselves.
        return observe(masked_field(pixels, mask, beams.lmax), response, beams, None)
    return observe(healpix.from_map(pixels, beams.lmax), response, beams, mask)
