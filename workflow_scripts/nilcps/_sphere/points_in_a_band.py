"""Transforms at points that lie in a narrow band of latitude, on that band's rings alone.

The band is taken as one period in θ. A non-uniform FFT then goes between the points and its modes.
A taper beyond lmax keeps each point's kernel within the band's margins.
"""

import math
from dataclasses import dataclass

import ducc0
import numpy as np

from nilcps._sphere import ring_modes, transforms
from nilcps._sphere.transforms import ALL_THREADS
from nilcps._types import Array, ComplexArray, IntArray

# The taper's σ in ℓ, over lmax.
_TAPER = 1 / 60
# It pays from this ℓ, for a band of at most this height in radians.
_LOWEST_LMAX, _HIGHEST_BAND = 512, 1.0


@dataclass(frozen=True)
class PointsInABand:
    directions: Array
    lmax: int
    epsilon: float
    is_single: bool

    @property
    def pays(self) -> bool:
        if self.lmax < _LOWEST_LMAX or len(self.directions) == 0:
            return False
        return bool(np.ptp(self.directions[:, 0]) + 2 * self._margin < _HIGHEST_BAND)

    @property
    def _sigmas(self) -> float:
        """At which a Gaussian has fallen well below ``epsilon``."""
        return math.sqrt(2 * math.log(10 / self.epsilon))

    @property
    def _margin(self) -> float:
        return self._sigmas / (_TAPER * self.lmax)

    def _rings(self) -> tuple[Array, Array]:
        """Their colatitudes, which may pass a pole, and the taper of their FFT."""
        from scipy.special import ndtr

        step = math.pi / (self.lmax * (1 + 2 * self._sigmas * _TAPER))
        first = self.directions[:, 0].min() - self._margin
        count = math.ceil((self.directions[:, 0].max() + self._margin - first) / step)
        count = ducc0.fft.good_size(count)
        frequencies = np.abs(np.fft.fftfreq(count, step / (2 * math.pi)))
        taper = ndtr(self._sigmas - (frequencies - self.lmax) / (_TAPER * self.lmax))
        return first + step * np.arange(count), taper / count

    def _nufft(self, colatitudes: Array) -> tuple[dict[str, object], ComplexArray]:
        """Its arguments, and the phases that move its m from around 0 to start there."""
        period = len(colatitudes) * (colatitudes[1] - colatitudes[0])
        coordinates = (self.directions - [colatitudes[0], 0]) * [2 * math.pi / period, 1]
        options = {"coord": coordinates, "epsilon": self.epsilon, "nthreads": ALL_THREADS}
        return options, np.exp(1j * ((self.lmax + 1) // 2) * self.directions[:, 1])

    @property
    def _complex(self) -> type:
        return np.complex64 if self.is_single else np.complex128

    def values(self, alm: Array) -> Array:
        colatitudes, taper = self._rings()
        true, order, signs = _within_the_poles(colatitudes, self.lmax)
        modes: ComplexArray = np.empty((len(order), self.lmax + 1), self._complex)
        modes[order] = ring_modes.to_rings(alm[None], true)[0][0]
        with transforms.timed(self.lmax, len(order)):
            modes[colatitudes != np.clip(colatitudes, 0, math.pi)] *= signs
            modes[:, 1:] *= 2
            ducc0.fft.c2c(modes, axes=(0,), out=modes, nthreads=ALL_THREADS)
            modes *= taper[:, None]
            options, phases = self._nufft(colatitudes)
            values = ducc0.nufft.u2nu(grid=np.fft.fftshift(modes, 0), forward=False, **options)
        return np.asarray((values * phases).real, np.float64)

    def sums(self, amplitudes: Array) -> Array:
        """The transpose of `values`."""
        colatitudes, taper = self._rings()
        true, order, signs = _within_the_poles(colatitudes, self.lmax)
        options, phases = self._nufft(colatitudes)
        with transforms.timed(self.lmax, len(order)):
            modes: ComplexArray = np.empty((len(order), self.lmax + 1), self._complex)
            points: ComplexArray = (amplitudes / phases).astype(self._complex)
            ducc0.nufft.nu2u(points=points, forward=True, out=modes, **options)
            modes = np.fft.ifftshift(modes, 0)
            modes *= taper[:, None]
            ducc0.fft.c2c(modes, axes=(0,), forward=False, out=modes, nthreads=ALL_THREADS)
            modes[colatitudes != np.clip(colatitudes, 0, math.pi)] *= signs
        return ring_modes.from_rings(modes[order][None].astype(np.complex128), true, self.lmax)[0]


def _within_the_poles(colatitudes: Array, lmax: int) -> tuple[Array, IntArray, Array]:
    """A ring beyond a pole is one before it, half a turn on.

    Returns the true colatitudes, rising, with their order and the sign that this gives each m.
    """
    true = math.pi - np.abs(math.pi - np.abs(colatitudes))
    order = np.argsort(true)
    return true[order], order, np.resize([1.0, -1.0], lmax + 1)
