"""Sums on the fewest rings that resolve a band of latitude, interpolated to finer ones.

For each m, a field up to ℓ = lmax has no frequency in θ beyond lmax. So a windowed sinc takes it
from one set of rings to any other, at a small part of the cost of the Legendre sums.
"""

import math
from dataclasses import dataclass

import numpy as np

from nilcps._types import Array, ComplexArray

# Kaiser's window for an error of 1e-11: its β, and its length times the spare share of the band.
_BETA, _TAPS = 25.0, 15.8
# It pays from this ℓ, if it leaves at most this share of the cost.
_LOWEST_LMAX, _LARGEST_SHARE = 512, 0.9
# For one ring, a tap of the window takes as long as the sums take for this much more lmax.
_TAP_IN_MULTIPOLES = 2
_RINGS_AT_ONCE = 32


@dataclass(frozen=True)
class RingInterpolation:
    coarse: Array
    fine: Array
    """Both are rising colatitudes."""
    reach: float
    """Of the window, in coarse rings to either side."""

    @classmethod
    def to(cls, colatitudes: Array, lmax: int) -> "RingInterpolation | None":
        """None if it would save too little, or if the window would cross a pole."""
        fewest = (colatitudes[-1] - colatitudes[0]) * lmax / math.pi
        if lmax < _LOWEST_LMAX or fewest < 1:
            return None
        # In units of one ring's sums. More oversampling shortens the window, and this costs least.
        tap = _TAP_IN_MULTIPOLES * len(colatitudes) / lmax
        oversampling = 1 + math.sqrt(_TAPS * (1 + tap) / fewest)
        step, reach = math.pi / (oversampling * lmax), _TAPS / 2 / (1 - 1 / oversampling)
        # Rings that mirror each other about the equator share their sums.
        first, last = (colatitudes[[0, -1]] - math.pi / 2) / step
        coarse = math.pi / 2 + step * np.arange(math.ceil(first - reach), last + reach)
        if (
            len(coarse) + 2 * reach * tap > _LARGEST_SHARE * len(colatitudes)
            or coarse[0] <= 0
            or coarse[-1] >= math.pi
        ):
            return None
        return cls(coarse, colatitudes, reach)

    def refined(self, modes: ComplexArray) -> ComplexArray:
        """From modes with shape (row, coarse ring, m)."""
        return self._resampled(modes, self.coarse, self.fine)

    def transposed(self, modes: ComplexArray) -> ComplexArray:
        return self._resampled(modes, self.fine, self.coarse)

    def _resampled(self, modes: ComplexArray, source: Array, target: Array) -> ComplexArray:
        from scipy.special import i0  # Slow to load, and far faster than NumPy's.

        step = (self.coarse[-1] - self.coarse[0]) / (len(self.coarse) - 1)
        result = np.empty((len(modes), len(target), modes.shape[-1]), np.complex128)
        for start in range(0, len(target), _RINGS_AT_ONCE):
            rings = slice(start, start + _RINGS_AT_ONCE)
            ends = target[rings][[0, -1]] + [-self.reach * step, self.reach * step]
            near = slice(*np.searchsorted(source, ends))
            offsets = (target[rings, None] - source[near]) / step
            height = np.sqrt(np.clip(1 - (offsets / self.reach) ** 2, 0, 1))
            matrix = np.sinc(offsets) * (i0(_BETA * height) - 1) / (i0(_BETA) - 1)
            np.matmul(
                matrix, modes[:, near].view(np.float64), out=result[:, rings].view(np.float64)
            )
        return result
