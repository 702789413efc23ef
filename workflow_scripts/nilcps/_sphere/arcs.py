"""Transforms on rows of pixels that are arcs of their rings.

A chirp-z transform sums along each arc, so its step need not divide the circle, and no whole ring
is ever held.
"""

import math
from dataclasses import dataclass

import ducc0
import numpy as np

from nilcps._sphere import transforms
from nilcps._sphere.harmonics import alm_size, lmax_of, with_lmax
from nilcps._types import Array, ComplexArray

_NUMBERS_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Arcs:
    colatitudes: Array
    columns: int
    first_longitude: float
    step: float
    """In radians."""

    def synthesis(self, alm: Array) -> Array:
        lmax = max(lmax_of(alm), transforms.SPIN * (len(alm) - 1))
        complex_alm = transforms.as_complex(with_lmax(alm, lmax))
        modes = transforms.tallied(
            ducc0.sht.alm2leg, len(complex_alm), lmax, alm=complex_alm, theta=self.colatitudes
        )
        np.conjugate(modes, out=modes)
        modes *= self._phases(lmax)
        modes[..., 1:] *= 2
        pixels = np.empty((*modes.shape[:2], self.columns))
        self._sum(modes, pixels)
        return pixels.reshape(len(alm), -1)

    def quadrature(self, pixels: Array, areas: Array, lmax: int) -> Array:
        """Σ area × pixel × Y*, with one area for each row."""
        if lmax < transforms.SPIN * (len(pixels) - 1):
            return np.zeros((len(pixels), alm_size(lmax)))
        modes = np.empty((len(pixels), len(self.colatitudes), lmax + 1), dtype=np.complex128)
        self._sum(pixels.reshape(len(pixels), -1, self.columns), modes)
        modes *= self._phases(lmax)
        modes *= areas[:, None]
        complex_alm = transforms.tallied(
            ducc0.sht.leg2alm, len(modes), lmax, leg=modes, theta=self.colatitudes
        )
        return transforms.as_real(complex_alm)

    def _phases(self, lmax: int) -> ComplexArray:
        return np.exp(-1j * self.first_longitude * np.arange(lmax + 1))

    def _sum(self, values: Array | ComplexArray, out: Array | ComplexArray) -> None:
        """out_k = Σ_n values_n exp(−i k n step) on the last axis, or its real part."""
        from scipy.signal import ZoomFFT  # Slow to load.

        given, wanted = values.shape[-1], out.shape[-1]
        transform = ZoomFFT(given, [0, wanted * self.step], wanted, fs=2 * math.pi)
        count = max(_NUMBERS_AT_ONCE // (given + wanted), 1)
        for start in range(0, values.shape[1], count):
            sums = transform(values[:, start : start + count])
            out[:, start : start + count] = sums if np.iscomplexobj(out) else sums.real
