"""The Gaussian covariance of cross-bandpowers, in the narrow-kernel approximation.

A map's noise and residuals differ from place to place. So each spectrum is measured on the sky
that the ILC maps share with the tracer, and not on all of their own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from nilcps._analyses.cross.tracers import Tracer
from nilcps._sky.beams import heat_kernel
from nilcps._spectra.covariance import smoothed
from nilcps._sphere import healpix
from nilcps._sphere.cut import Cut
from nilcps._sphere.harmonics import FULL_SKY, cross_spectra, filtered
from nilcps._sphere.legendre import Correlator
from nilcps._types import Array

# The shared sky is found with a Gaussian whose σ is this over the narrowest bin's width.
_BLUR_TIMES_WIDTH, _WIDEST_BLUR = 2, 0.2
# It is below 1e-5 at this over its σ.
_BLUR_REACH = 5


@dataclass(frozen=True)
class LocalMaps:
    """Masked maps, times a smooth factor that picks the shared sky."""

    alm: Array
    window: Array
    """With that factor."""

    def spectra(self, other: "LocalMaps") -> Array:
        """A smooth estimate with shape (row, other row, ℓ)."""
        area = np.mean(self.window * other.window)
        return smoothed(cross_spectra(self.alm, other.alm)) / area if area else np.zeros((1, 1, 1))


class CrossCovariance:
    """Between any maps under the ILC maps' window, times the tracers."""

    def __init__(self, window: Array, tracers: Sequence[Tracer], narrowest: int) -> None:
        self._lmax, self._window = len(tracers[0].passed) - 1, window
        self._blur = min(_BLUR_TIMES_WIDTH / narrowest, _WIDEST_BLUR)
        self._correlator = Correlator(3 * self._lmax, self._lmax)
        self._windows = [np.ones_like(window) if t.window is None else t.window for t in tracers]
        self._factors = [self._shared(window, other) for other in self._windows]
        self._tracers = [
            _local(tracer.alm, own, self._shared(own, window))
            for tracer, own in zip(tracers, self._windows, strict=True)
        ]
        # Tracers often share one mask.
        self._first_alike = [
            next(at for at, other in enumerate(self._windows) if np.array_equal(own, other))
            for own in self._windows
        ]
        self._product = cache(self._product_alm)

    def _blurred(self, pixels: Array) -> Array:
        lmax = min(int(_BLUR_REACH / self._blur), self._lmax)
        alm = filtered(healpix.iterated(pixels[None], lmax, 0)[0], heat_kernel(self._blur, lmax))
        return healpix.to_map(alm, healpix.nside_of(pixels))

    def _shared(self, own: Array, other: Array) -> Array | None:
        """It falls to 0 at the other's edges, without a step. None if the other has none."""
        if np.ptp(other[own > 0]) == 0:
            return None
        seen = self._blurred(own)
        share = self._blurred(own * other) / (np.abs(seen) + 1e-3 * seen.max())
        return np.clip(2 * share / share[own > 0].max() - 1, 0, 1) ** 2

    def localised(self, masked: Array) -> list[LocalMaps]:
        """The a_ℓm (p, coefficient) of masked ILC maps, for each tracer."""
        distinct = {
            at: _local(masked, self._window, self._factors[at]) for at in {*self._first_alike}
        }
        return [distinct[at] for at in self._first_alike]

    def _product_alm(self, first: int | None, second: int | None) -> Array:
        """Of two tracers' windows. None stands for that of the ILC maps."""
        one, other = (self._window if at is None else self._windows[at] for at in (first, second))
        return healpix.iterated((one * other)[None], self._lmax, 0)[0]

    def _kernel(self, *windows: int | None) -> Array:
        a, b, c, d = (None if at is None else self._first_alike[at] for at in windows)
        spectrum = cross_spectra(self._product(a, b), self._product(c, d))
        return self._correlator.correlation(spectrum) * self._correlator.areas / FULL_SKY

    def _wick(self, left: Array, right: Array, one: Array, other: Array, kernel: Array) -> Array:
        """Two spectra (p, q, ℓ), between the bandpowers that two matrices (p, bin, ℓ) give."""
        total = np.zeros(1)
        for first, second in ((one, other), (other, one)):
            rows = self._correlator.series(left[:, None] * first[:, :, None])
            columns = self._correlator.series(right[None] * second[:, :, None])
            total = total + (rows * kernel) @ columns.swapaxes(-1, -2) / 2
        return total.swapaxes(1, 2)

    def between(
        self, maps: Sequence[LocalMaps], matrices: Sequence[Array], t: int, u: int, row: int = 0
    ) -> Array:
        """Of the maps times tracer t with the maps times u, with shape (p, bin, q, bin).

        ``row`` 1 takes their B.
        """
        g, h = (LocalMaps(self._tracers[at].alm[[row]], self._tracers[at].window) for at in (t, u))
        count, left, right = len(maps[t].alm), matrices[t], matrices[u]
        pairs = (maps[t], maps[u]), (g, h), (maps[t], h), (g, maps[u])
        of_maps, of_tracers, first, second = (
            np.broadcast_to(one.spectra(other), (count, count, self._lmax + 1))
            for one, other in pairs
        )
        autos = self._wick(left, right, of_maps, of_tracers, self._kernel(None, None, t, u))
        return autos + self._wick(left, right, first, second, self._kernel(None, u, None, t))

    def with_auto(
        self, maps: LocalMaps, matrices: Array, t: int, pair: tuple[int, int], of_pair: Array
    ) -> Array:
        """Of the spectrum of a ``pair`` of the maps with all of them times t: (bin, p, bin)."""
        own, tracer = maps.spectra(maps), self._tracers[t]
        crossed = maps.spectra(LocalMaps(tracer.alm[:1], tracer.window))[:, :1]
        crossed, kernel = np.broadcast_to(crossed, own.shape), self._kernel(None, None, None, t)
        parts = (
            self._wick(of_pair[None], matrices, own[[p]], crossed[[q]], kernel)[0]
            for p, q in (pair, pair[::-1])
        )
        return np.add(*parts)


def _local(alm: Array, window: Array, factor: Array | None) -> LocalMaps:
    if factor is None:
        return LocalMaps(alm, window)
    cut = Cut.of(factor)
    return LocalMaps(np.array([cut.symmetric_times(row[None])[0] for row in alm]), window * factor)
