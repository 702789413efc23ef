"""Transforms on rows of pixels that are arcs of their rings.

A chirp-z transform sums along each arc, so its step need not divide the circle, and no whole ring
is ever held.
"""

from dataclasses import dataclass

import ducc0
import numpy as np

from nilcps._sphere import ring_modes
from nilcps._sphere.transforms import ALL_THREADS
from nilcps._types import Array, ComplexArray

_NUMBERS_AT_ONCE = 1 << 17
# For so few modes, as of a dipole, a matrix is faster than any FFT.
FEW_MODES = 16


@dataclass(frozen=True)
class Arcs:
    colatitudes: Array
    columns: int
    first_longitude: float
    step: float
    """In radians."""

    def synthesis(self, alm: Array) -> Array:
        modes, lmax = ring_modes.to_rings(alm, self.colatitudes)
        np.conjugate(modes, out=modes)
        modes *= self._phases(lmax)
        modes[..., 1:] *= 2
        pixels = np.empty((*modes.shape[:2], self.columns))
        self._sum(modes, pixels)
        return pixels.reshape(len(alm), -1)

    def modes(self, pixels: Array, mmax: int) -> ComplexArray:
        """Σ pixel × exp(−i m φ) along each row."""
        modes = np.empty((len(pixels), len(self.colatitudes), mmax + 1), dtype=np.complex128)
        self._sum(pixels.reshape(len(pixels), -1, self.columns), modes)
        modes *= self._phases(mmax)
        return modes

    def _phases(self, lmax: int) -> ComplexArray:
        return np.exp(-1j * self.first_longitude * np.arange(lmax + 1))

    def _sum(self, values: Array | ComplexArray, out: Array | ComplexArray) -> None:
        """out_k = Σ_n values_n exp(−i k n step) on the last axis, or its real part."""
        given, wanted = values.shape[-1], out.shape[-1]
        if min(given, wanted) <= FEW_MODES:
            matrix = np.exp(-1j * self.step * np.outer(np.arange(given), np.arange(wanted)))
            if np.iscomplexobj(out):
                out[...] = (values @ matrix.view(np.float64)).view(np.complex128)
            else:
                rows = np.stack([matrix.real, -matrix.imag], axis=1).reshape(-1, wanted)
                np.matmul(values.view(np.float64), rows, out=out)
            return
        # Bluestein: k n = (k² + n² − (k − n)²) / 2 turns the sum into a convolution.
        length = ducc0.fft.good_size(given + wanted - 1)
        chirp = np.exp(-0.5j * self.step * np.arange(max(given, wanted), dtype=np.float64) ** 2)
        kernel = np.zeros(length, np.complex128)
        kernel[:wanted], kernel[length - given + 1 :] = chirp[:wanted], chirp[1:given][::-1]
        kernel, count = kernel.conj(), max(_NUMBERS_AT_ONCE // length, 1)
        for start in range(0, values.shape[1], count):
            rows = values[:, start : start + count]
            padded = np.zeros((*rows.shape[:2], length), np.complex128)
            np.multiply(rows, chirp[:given], out=padded[..., :given])
            ducc0.fft.convolve_axis(padded, padded, 2, kernel, ALL_THREADS)
            sums = padded[..., :wanted] * chirp[:wanted]
            out[:, start : start + count] = sums if np.iscomplexobj(out) else sums.real
