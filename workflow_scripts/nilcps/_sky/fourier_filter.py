"""The filter that takes ground pick-up out of a CAR map: two strips of its Fourier plane.

ℓx counts waves round a whole row, so it is the m of the a_ℓm. Pixels have one row or two.
"""

import math
from dataclasses import dataclass

import numpy as np

from nilcps._sky.beams import roll_off, transfer
from nilcps._sphere.car import Car
from nilcps._types import Array, BoolArray

# A refill fades while the source's beam falls between these shares of the channel's own. Beyond,
# it would bring far more noise than sky.
_WHOLE_REFILL, _NO_REFILL = 0.5, 0.15
# It fades over this share of the multipoles below a limit of its own.
_FADING = 0.2


@dataclass(frozen=True, eq=False)
class FourierFilter:
    kx: float
    ky: float
    source: int | None = None
    """The channel whose modes replace the dropped ones."""
    refill: Array | float = 0
    """How much of them a source replaces at each ℓ."""

    def _dropped(self, grid: Car) -> tuple[BoolArray, BoolArray]:
        """Of the frequencies along y, and of those along x."""
        ly = np.fft.fftfreq(grid.shape[0], grid.spacing / (2 * math.pi))
        lx = np.fft.fftfreq(grid.shape[1], 1 / grid.ring_length)
        # Rounding must not decide on a mode that lies at the limit.
        return np.abs(ly) < self.ky * (1 - 1e-9), np.abs(lx) < self.kx * (1 - 1e-9)

    def limits(self, grid: Car) -> tuple[float, float]:
        """kx and ky as these pixels have them: half way between two of their frequencies."""
        in_y, in_x = (dropped.mean() for dropped in self._dropped(grid))
        return in_x * grid.ring_length / 2, in_y * math.pi / grid.spacing

    def stripes(self, pixels: Array, window: Array, grid: Car) -> Array:
        """The mean of each row under the window, and then of each column.

        They go first. Under the window a stripe has ends, which would reach beyond the strips.
        """
        images, weight = pixels.reshape(len(pixels), *grid.shape), window.reshape(grid.shape)
        result = np.zeros(images.shape)
        for axis in [-1] * bool(self.kx) + [-2] * bool(self.ky):
            sums = np.sum(weight * (images - result), axis, keepdims=True)
            totals = weight.sum(axis, keepdims=True)
            result += np.divide(sums, totals, out=np.zeros_like(sums), where=totals > 0)
        return result.reshape(pixels.shape)

    def strips(self, pixels: Array, grid: Car) -> Array:
        """The modes of a tapered map that the filter drops."""
        from scipy import fft

        in_y, in_x = self._dropped(grid)
        modes = fft.rfft2(pixels.reshape(len(pixels), *grid.shape))
        modes *= in_y[:, None] | in_x[: modes.shape[-1]]
        return fft.irfft2(modes, grid.shape).reshape(pixels.shape)


def refill_share(own_beam: Array, source_beam: Array, lmax: int | None, reach: int) -> Array:
    """By ℓ. It ends at ``lmax``, or else where the source no longer resolves the sky.

    ``reach`` is the highest multipole of the source's pixels.
    """
    ell, ratio = np.arange(len(own_beam)), np.abs(transfer(own_beam, source_beam))
    if lmax is None:
        rise = np.log(np.maximum(ratio, _NO_REFILL) / _NO_REFILL) / math.log(
            _WHOLE_REFILL / _NO_REFILL
        )
        share = np.sin(math.pi / 2 * np.minimum(rise, 1)) ** 2
    else:
        share = roll_off(ell[-1], (1 - _FADING) * lmax, lmax) * (ratio > 0)
    return share * (ell <= reach)
