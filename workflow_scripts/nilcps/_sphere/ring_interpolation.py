"""Sums on the fewest rings that resolve a band of latitude, interpolated to finer ones.

For each m, a field up to ℓ = lmax has no frequency in θ beyond lmax. So a windowed sinc takes it
from one set of rings to any other, at a small part of the cost of the Legendre sums.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nilcps._types import Array, ComplexArray

# Kaiser's window for an error of 1e-11: its β, and its length times the spare share of the band.
_BETA, _TAPS = 25.0, 15.8
# It pays from this ℓ, if it leaves at most this share of the rings.
_LOWEST_LMAX, _LARGEST_SHARE = 1024, 0.85
_RINGS_AT_ONCE = 64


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
        # More oversampling shortens the window. This much leaves the fewest rings in all.
        oversampling = 1 + math.sqrt(_TAPS / fewest)
        step, reach = math.pi / (oversampling * lmax), _TAPS / 2 / (1 - 1 / oversampling)
        coarse = np.arange(colatitudes[0] - reach * step, colatitudes[-1] + reach * step, step)
        if (
            len(coarse) > _LARGEST_SHARE * len(colatitudes)
            or coarse[0] <= 0
            or coarse[-1] >= math.pi
        ):
            return None
        return cls(coarse, colatitudes, reach)

    def refined(self, modes: ComplexArray) -> ComplexArray:
        """From modes with shape (row, coarse ring, m)."""
        result = np.empty((len(modes), len(self.fine), modes.shape[-1]), np.complex128)
        for fine, coarse, matrix in self._blocks():
            np.matmul(
                matrix, modes[:, coarse].view(np.float64), out=result[:, fine].view(np.float64)
            )
        return result

    def transposed(self, modes: ComplexArray) -> ComplexArray:
        result = np.zeros((len(modes), len(self.coarse), modes.shape[-1]), np.complex128)
        for fine, coarse, matrix in self._blocks():
            result[:, coarse].view(np.float64)[...] += matrix.T @ modes[:, fine].view(np.float64)
        return result

    def _blocks(self) -> Iterator[tuple[slice, slice, Array]]:
        step = (self.coarse[-1] - self.coarse[0]) / (len(self.coarse) - 1)
        for start in range(0, len(self.fine), _RINGS_AT_ONCE):
            fine = slice(start, start + _RINGS_AT_ONCE)
            ends = self.fine[fine][[0, -1]] + [-self.reach * step, self.reach * step]
            coarse = slice(*np.searchsorted(self.coarse, ends))
            offsets = (self.fine[fine, None] - self.coarse[coarse]) / step
            height = np.sqrt(np.clip(1 - (offsets / self.reach) ** 2, 0, 1))
            yield fine, coarse, np.sinc(offsets) * (np.i0(_BETA * height) - 1) / (np.i0(_BETA) - 1)
