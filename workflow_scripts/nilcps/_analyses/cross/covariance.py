"""The Gaussian covariance of cross-bandpowers, in the narrow-kernel approximation.

Each of Wick's terms has two spectra and four masks. Noise and residuals differ from place to
place, so each spectrum is measured where it counts: under the other spectrum's two masks.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement, pairwise

import numpy as np

from nilcps._analyses.cross.tracers import Tracer
from nilcps._sky.beams import transfer
from nilcps._spectra.covariance import smoothed
from nilcps._spectra.regions import patch_around_bands
from nilcps._sphere.harmonics import FULL_SKY, constant, cross_spectra, filtered, modes, power
from nilcps._sphere.healpix_map import HealpixMap, healpix_around, product_of
from nilcps._sphere.legendre import Correlator
from nilcps._types import Array, IntArray

Rows = Sequence[int]
"""Among all a_ℓm. They have one mask."""
Masks = tuple[int, int]
"""Two of the distinct ones. That of the ILC maps is 0."""

# Spectra are measured in bands of at least this width, on pixels that are no finer than this.
_NARROWEST_BAND, _FINEST_NSIDE = 5, 512


class CrossCovariance:
    """Between masked ILC maps times the tracers."""

    def __init__(
        self, masked: Array, window: HealpixMap, tracers: Sequence[Tracer], edges: IntArray
    ) -> None:
        """``masked`` has a row for each map under the ``window``, and ``edges`` span all bins."""
        self._lmax = lmax = len(tracers[0].passed) - 1
        self._correlator, self._window = Correlator(3 * lmax, lmax), window
        self._windows: list[HealpixMap | None] = [window]
        self._mask_of, self.rows_of = [0] * len(masked), list[list[int]]()
        """Of each tracer."""
        for tracer in tracers:
            # Tracers often share one mask.
            alike = [at for at, other in enumerate(self._windows) if _is_same(tracer.window, other)]
            self._windows += [] if alike else [tracer.window]
            self.rows_of.append([len(self._mask_of) + row for row in range(len(tracer.alm))])
            self._mask_of += [alike[0] if alike else len(self._windows) - 1] * len(tracer.alm)
        alm = [*masked, *(row for tracer in tracers for row in tracer.alm)]
        self._shapes = np.sqrt(smoothed(np.array([power(row) for row in alm])))
        self._bands = _bands(edges, lmax)
        self._sums = self._local_sums(alm)
        self._product, self._kernel = cache(self._product_alm), cache(self._kernel_of)

    def _local_sums(self, alm: Sequence[Array]) -> dict[Masks, Array]:
        """The mean product of any two maps in each band, under each product of two masks."""
        # Each sum that is needed has an ILC map or their mask in it.
        nside = min(self._window.nside, _FINEST_NSIDE)
        narrowest = self._bands.sum(axis=1).min()
        grid = healpix_around(patch_around_bands(self._window, narrowest), nside)
        centres = grid.directions(np.arange(grid.size))
        windows = [np.ones(grid.size) if w is None else w.at(centres) for w in self._windows]
        pairs = list(combinations_with_replacement(range(len(windows)), 2))
        sums = np.zeros((len(pairs), len(alm), len(alm), len(self._bands)))
        for at, band in enumerate(self._bands):
            short = band[: np.flatnonzero(band)[-1] + 1]
            pixels = np.array([grid.synthesise(filtered(row, short)[None])[0] for row in alm])
            for total, (a, b) in zip(sums, pairs, strict=True):
                total[..., at] = pixels * (windows[a] * windows[b]) @ pixels.T / (12 * nside**2)
        return dict(zip(pairs, sums, strict=True))

    def _product_alm(self, masks: Masks) -> Array:
        if (product := product_of(*(self._windows[at] for at in masks))) is None:
            return constant(np.array(1.0))
        return product.pixelisation.integrate(product.values[None], self._lmax)[0]

    def _kernel_of(self, first: Masks, second: Masks) -> Array:
        spectrum = cross_spectra(self._product(first), self._product(second))
        return self._correlator.correlation(spectrum) * self._correlator.areas / FULL_SKY

    def _masks(self, first: Rows, second: Rows) -> Masks:
        a, b = sorted((self._mask_of[first[0]], self._mask_of[second[0]]))
        return a, b

    def _spectra(self, first: Rows, second: Rows, other: Masks) -> Array:
        """Of the whole sky, as they are under the ``other`` masks: (first, second, ℓ)."""
        kernel = self._kernel(self._masks(first, second), other)
        # What those sums would be for a spectrum of 1.
        unit = FULL_SKY * self._correlator.correlation(self._bands) ** 2 @ kernel
        shapes = self._shapes[first][:, None] * self._shapes[second]
        counts = self._bands * modes(self._lmax)
        of_shapes = shapes @ counts.T / counts.sum(axis=1) * np.maximum(unit, 0)
        return transfer(of_shapes, self._sums[other][np.ix_(first, second)]) @ self._bands * shapes

    def _wick(
        self, left: Array, right: Array, left_rows: tuple[Rows, Rows], right_rows: tuple[Rows, Rows]
    ) -> Array:
        """The term of two spectra, between the bandpowers that two matrices (p, bin, ℓ) give."""
        masks, shape = (
            (self._masks(*left_rows), self._masks(*right_rows)),
            (len(left), len(right), self._lmax + 1),
        )
        spectra = [
            np.broadcast_to(self._spectra(*pair, under), shape)
            for pair, under in zip((left_rows, right_rows), masks[::-1], strict=True)
        ]
        total = np.zeros(1)
        for first, second in (spectra, spectra[::-1]):
            rows = self._correlator.series(left[:, None] * first[:, :, None])
            columns = self._correlator.series(right[None] * second[:, :, None])
            total = total + (rows * self._kernel(*masks)) @ columns.swapaxes(-1, -2) / 2
        return total.swapaxes(1, 2)

    def between(self, maps: Rows, left: Array, right: Array, first: int, second: int) -> Array:
        """Of the ``maps`` times one tracer's row with them times another's: (p, bin, q, bin)."""
        autos = self._wick(left, right, (maps, maps), ([first], [second]))
        return autos + self._wick(left, right, (maps, [second]), ([first], maps))

    def with_auto(
        self, pair: tuple[int, int], left: Array, maps: Rows, right: Array, row: int
    ) -> Array:
        """Of the spectrum of a ``pair`` of maps with the ``maps`` times a row: (bin, p, bin)."""
        parts = (
            self._wick(left[None], right, ([p], maps), ([q], [row]))[0]
            for p, q in (pair, pair[::-1])
        )
        return np.add(*parts)


def _is_same(first: HealpixMap | None, second: HealpixMap | None) -> bool:
    if first is None or second is None:
        return first is second
    return first.pixelisation == second.pixelisation and np.array_equal(first.values, second.values)


def _bands(edges: IntArray, lmax: int) -> Array:
    """1 in each, with shape (band, ℓ)."""
    joined = [edges[0]]
    for edge in edges[1:-1]:
        joined += [edge] * bool(min(edge - joined[-1], edges[-1] - edge) >= _NARROWEST_BAND)
    ell = np.arange(lmax + 1)
    return np.array(
        [(low <= ell) & (ell < high) for low, high in pairwise([*joined, edges[-1]])], np.float64
    )
