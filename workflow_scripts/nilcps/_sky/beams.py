"""Beams, and the step from each channel's own to their common one."""

import math
from dataclasses import dataclass

import numpy as np

from nilcps._sphere.harmonics import filtered
from nilcps._types import Array

ARCMIN = math.pi / (180 * 60)

# No scale uses a channel anywhere near this gain. The cap only keeps the numbers finite.
_LARGEST_GAIN = 1e30
# Of the taper, per multipole, as in pyilc.
_TAPER_STEEPNESS = 0.025
FAINTEST_TRANSFER = 0.1
"""A transfer function is not undone below this. What it has left there is noise and leakage."""


def heat_kernel(sigma: float, lmax: int) -> Array:
    """exp(−ℓ(ℓ+1)σ²/2), with σ in radians."""
    ell = np.arange(lmax + 1)
    return np.exp(-ell * (ell + 1) * sigma**2 / 2)


def gaussian_beam(fwhm_arcmin: float, lmax: int) -> Array:
    return heat_kernel(fwhm_arcmin * ARCMIN / math.sqrt(8 * math.log(2)), lmax)


def fwhm_arcmin(beam: Array) -> float:
    """Of the Gaussian that meets it at half its height, or at its end."""
    ell = max(int(np.argmax(np.append(beam[:-1] < beam[0] / 2, True))), 1)
    fall = np.clip(beam[ell] / beam[0], 1e-300, 1)
    return math.sqrt(16 * math.log(2) * abs(math.log(fall)) / (ell * (ell + 1))) / ARCMIN


def widened(beam: Array, scale: float) -> Array:
    """Every angle multiplied by ``scale``. The beam must be that much longer than is needed."""
    ell = np.arange(len(beam))
    square = ell * (ell + 1.0)
    if beam.min() < 0:
        return np.interp(scale**2 * square, square, beam)
    # Exact for a Gaussian.
    return np.exp(np.interp(scale**2 * square, square, np.log(np.maximum(beam, 1e-300))))


def taper(lmax: int, width: int, lmin: int) -> Array:
    """0 below ``lmin``, and pyilc's smooth step down, which is a half ``width`` below ``lmax``."""
    ell = np.arange(lmax + 1)
    step = (1 - np.tanh(_TAPER_STEEPNESS * (ell - lmax + width))) / 2 if width else 1.0
    return np.where(ell >= lmin, step, 0.0)


def roll_off(lmax: int, start: float, end: float) -> Array:
    """A squared cosine that falls from 1 at ``start`` to 0 at ``end``."""
    fall = np.clip((np.arange(lmax + 1) - start) / (end - start), 0, 1)
    return (1 + np.cos(math.pi * fall)) / 2


def transfer(source: Array, target: Array) -> Array:
    """target / source, and 0 where the source beam has left nothing to recover."""
    recoverable = np.abs(source) * _LARGEST_GAIN > np.abs(target)
    return np.divide(target, source, out=np.zeros(recoverable.shape), where=recoverable)


@dataclass(frozen=True)
class Beams:
    """Window functions B_ℓ: ``channels`` with shape (channel, ℓ), and the ``common`` one.

    The common one includes the `taper`: it is all that the signal passes through. A channel's
    includes the transfer function of its map-making.
    """

    channels: Array
    common: Array
    passed: Array | None = None
    """If there are transfer functions: each over the part of them that the common beam keeps."""
    at_best: Array | None = None
    """And each channel's beam with the highest of them, as other channels make up for the rest."""

    @property
    def lmax(self) -> int:
        return len(self.common) - 1

    @property
    def of_the_signal(self) -> Array:
        """The beam that each channel stands for in the ILC."""
        return self.channels if self.at_best is None else self.at_best

    @property
    def to_common(self) -> Array:
        return transfer(self.channels, self.common)

    def as_observed(self, alm: Array) -> Array:
        """The channels' a_ℓm, taken from the common beam back to their own."""
        return filtered(alm, transfer(self.common, self.channels))


def sharpest(beams: Array) -> int:
    """The index of the beam that passes the most modes; of equal ones, the last."""
    return int(np.argsort(np.sum(beams**2, axis=-1), kind="stable")[-1])
