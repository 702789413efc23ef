"""Maps in the plate carrée projection, on the whole sky or a rectangle of it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import ducc0
import numpy as np

from nilcps._sphere import ring_modes, transforms
from nilcps._sphere.arcs import FEW_MODES, Arcs
from nilcps._sphere.harmonics import lmax_of
from nilcps._types import Array, BoolArray, ComplexArray, IntArray

# In pixels. Headers round their reference values.
_ALIGNED = 1e-3
# A downgrade drops what is left over: less than a pixel, beyond the half up to the last centre.
_WIDEST_POLAR_GAP = 1.5 - _ALIGNED
# Of least squares. More iterations would amplify noise in the gaps.
_TOLERANCE, _MOST_ITERATIONS = 1e-8, 12
_MANY_RINGS = 1024
_AROUND = np.array([(-1, 0), (1, 0), (0, -1), (0, 1)]).T


@dataclass(frozen=True)
class Car:
    """Rows run south from ``first_colatitude``, and columns east from ``first_longitude``."""

    shape: tuple[int, int]
    first_colatitude: float
    first_longitude: float
    spacing: float
    """Between rows, in radians."""
    ring_length: float
    """How many columns would go round the sphere. It need not be whole."""

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def lmax(self) -> int:
        rows = round(math.pi / self.spacing)
        if self.covers_the_sky:
            rows = min(rows, self.shape[0])
        return min(rows - 1, int(self.ring_length - 1) // 2)

    @property
    def resolution(self) -> str:
        return f"pixels of {60 * math.degrees(self.spacing):.3g} arcmin"

    @cached_property
    def _colatitudes(self) -> Array:
        return np.clip(self.first_colatitude + self.spacing * np.arange(self.shape[0]), 0, math.pi)

    @cached_property
    def _rings(self) -> transforms.Rings:
        return transforms.even_rings(self._colatitudes, self.shape[1], self.first_longitude)

    @property
    def _has_whole_rings(self) -> bool:
        return self.shape[1] == self.ring_length

    @property
    def _arcs(self) -> Arcs:
        return Arcs(self._colatitudes, self.shape[1], self.first_longitude, self._step)

    @property
    def _step(self) -> float:
        return 2 * math.pi / self.ring_length

    @cached_property
    def _whole_grid(self) -> tuple[str, int, slice] | None:
        """The quadrature rule that these rings belong to: its name, its length and their place."""
        steps, start = math.pi / self.spacing, self.first_colatitude / self.spacing
        for name, offset, extra in (("CC", 0.0, 1), ("F1", 0.5, 0)):
            first = round(start - offset)
            if max(abs(steps - round(steps)), abs(start - offset - first)) < _ALIGNED:
                return name, round(steps) + extra, slice(first, first + self.shape[0])
        return None

    def areas(self) -> Array:
        return np.repeat(self._row_areas(), self.shape[1])

    def _row_areas(self) -> Array:
        top, bottom = (
            np.clip(self._colatitudes + side * self.spacing / 2, 0, math.pi) for side in (-1, 1)
        )
        return (np.cos(top) - np.cos(bottom)) * self._step

    def synthesise(self, alm: Array) -> Array:
        if self._has_whole_rings and lmax_of(alm) >= FEW_MODES:
            return ring_modes.on_rings(alm, self._rings)
        return self._arcs.synthesis(alm)

    def analyse(self, pixels: Array, lmax: int) -> Array:
        """`integrate`, or least squares on a whole sky for which that is not exact."""
        is_exact = self._whole_grid is not None and self._whole_grid[1] == self.shape[0]
        if not self.covers_the_sky or (is_exact and self._has_whole_rings):
            return self.integrate(pixels, lmax)
        from scipy.sparse.linalg import LinearOperator, cg

        sums = self._sum(pixels, self._row_areas(), lmax)

        def normal(alm: Array) -> Array:
            pixels = self.synthesise(alm.reshape(sums.shape))
            return self._sum(pixels, self._row_areas(), lmax).ravel()

        matrix = LinearOperator((sums.size, sums.size), normal, dtype=np.float64)
        fit, _ = cg(matrix, sums.ravel(), rtol=_TOLERANCE, maxiter=_MOST_ITERATIONS)
        return fit.reshape(sums.shape)

    def integrate(self, pixels: Array, lmax: int) -> Array:
        """Exact for a band-limited map on a Clenshaw–Curtis or Fejér grid, as pixell's are."""
        if self._whole_grid is None:
            return self._sum(pixels, self._quadrature_areas(), lmax)
        name, count, place = self._whole_grid
        # A plain sum errs only in the few pixels at a pole, and spares the sky around a patch.
        is_large_cut = count > _MANY_RINGS and not self.covers_the_sky
        if 2 * lmax < count or self.ring_length % 1 or is_large_cut:
            return self._sum(pixels, self._quadrature_areas(), lmax)
        # The whole grid has at most 2 lmax rings here.
        rest = (place.start, count - place.stop), (0, int(self.ring_length) - self.shape[1])
        complex_alm = transforms.tallied(
            ducc0.sht.analysis_2d,
            len(pixels),
            lmax,
            map=np.pad(pixels.reshape(len(pixels), *self.shape), [(0, 0), *rest]),
            geometry=name,
            phi0=self.first_longitude,
        )
        return transforms.as_real(complex_alm)

    def add_sum(self, total: Array, pixels: Array, window: Array, step: int = 1) -> None:
        """Add Σ area × pixel × Y*, times ``window``, to every ``step``th m of ``total``."""
        modes = self._modes(pixels, self._quadrature_areas(), len(window) - 1)
        modes = np.ascontiguousarray(modes[..., ::step])
        ring_modes.add_from_rings(total, modes, self._colatitudes, window, step)

    def _quadrature_areas(self) -> Array:
        if self._whole_grid is None:
            return self._row_areas()
        name, count, place = self._whole_grid
        return ducc0.sht.get_gridweights(name, count)[place] / self.ring_length

    def _sum(self, pixels: Array, areas: Array, lmax: int) -> Array:
        return ring_modes.from_rings(self._modes(pixels, areas, lmax), self._colatitudes, lmax)

    def _modes(self, pixels: Array, areas: Array, mmax: int) -> ComplexArray:
        """Σ area × pixel × exp(−i m φ) along each row."""
        if self._has_whole_rings and mmax >= FEW_MODES:
            modes = ring_modes.of_rings(np.asarray(pixels, np.float64), self._rings, mmax)
        else:
            modes = self._arcs.modes(pixels, mmax)
        modes *= areas[:, None]
        return modes

    def synthesise_averages(self, alm: Array) -> Array:
        """`synthesise` with the pixel window."""
        return self.times_window(self.synthesise(alm), 1)

    def analyse_averages(self, pixels: Array, lmax: int) -> Array:
        """`analyse` without the pixel window."""
        return self.analyse(self.times_window(pixels, -1), lmax)

    def times_window(self, pixels: Array, power: int) -> Array:
        """The window is a sinc along each axis."""
        along, across = np.fft.fftfreq(self.shape[0]), np.fft.rfftfreq(self.shape[1])
        modes = np.fft.rfft2(pixels.reshape(len(pixels), *self.shape))
        modes *= np.outer(np.sinc(along), np.sinc(across)) ** power
        return np.fft.irfft2(modes, self.shape).reshape(len(pixels), -1)

    def window(self, lmax: int) -> Array:
        """The rms of the pixel window over directions, on the equator."""
        turns = np.arange(lmax + 1)[:, None] / (2 * math.pi)
        angles = np.linspace(0, math.pi / 2, 9)
        along = np.sinc(turns * self.spacing * np.cos(angles))
        across = np.sinc(turns * 2 * math.pi / self.ring_length * np.sin(angles))
        return np.sqrt(np.mean((along * across) ** 2, axis=-1))

    def directions(self, indices: IntArray) -> Array:
        row, column = np.divmod(indices, self.shape[1])
        longitudes = self.first_longitude + self._step * column
        return np.stack([self._colatitudes[row], longitudes % (2 * math.pi)], axis=-1)

    def _positions(self, directions: Array) -> Array:
        """The row and the column, with their fractions."""
        rows = (directions[..., 0] - self.first_colatitude) / self.spacing
        return np.array([rows, self._columns(directions[..., 1])])

    def _columns(self, longitudes: Array) -> Array:
        columns = (longitudes - self.first_longitude) / self._step + 0.5
        return columns - np.floor(columns / self.ring_length) * self.ring_length - 0.5

    def indices(self, directions: Array) -> IntArray:
        """−1 outside the map."""
        row, column = np.rint(self._positions(directions)).astype(np.intp)
        if self.covers_the_sky:
            return np.ravel_multi_index((row, column), self.shape, mode="clip")
        return self._index(row, column)

    def _index(self, row: IntArray, column: IntArray) -> IntArray:
        rows, columns = self.shape
        column = column % columns if self._goes_round else column
        inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
        return np.where(inside, row * columns + column, -1)

    def interpolate(self, pixels: Array, directions: Array) -> Array:
        """Bilinear. Beyond the outermost centres it keeps their values."""
        from scipy.ndimage import map_coordinates

        positions = self._positions(directions)
        return map_coordinates(pixels.reshape(self.shape), positions, order=1, mode="nearest")

    def neighbours(self, indices: IntArray) -> IntArray:
        """With shape (pixel, neighbour), and −1 where there is none."""
        row, column = np.divmod(indices[:, None], self.shape[1])
        return self._index(row + _AROUND[0], column + _AROUND[1])

    def rim(self, chosen: BoolArray) -> IntArray:
        image = chosen.reshape(self.shape)
        around = [np.roll(image, step, axis) for step in (-1, 1) for axis in (0, 1)]
        return np.flatnonzero(image & ~np.all(around, axis=0))

    def arcs(self) -> Iterator[tuple[float, Array]]:
        """The colatitude of each row, with the longitudes of its pixels."""
        longitudes = self.directions(np.arange(self.shape[1]))[:, 1]
        return ((colatitude, longitudes) for colatitude in self._colatitudes.tolist())

    def along(self, pixels: Array, colatitude: float, longitudes: Array) -> Array:
        """The values at points of one ring, and 0 outside the map."""
        rows, columns = self.shape
        row = round((colatitude - self.first_colatitude) / self.spacing)
        column = np.rint(self._columns(longitudes)).astype(np.intp)
        if self.covers_the_sky:
            return pixels.reshape(self.shape)[min(max(row, 0), rows - 1)].take(column, mode="clip")
        if not 0 <= row < rows:
            return np.zeros(len(longitudes))
        values = pixels.reshape(self.shape)[row].take(column, mode="wrap")
        return values if self._goes_round else values * (column < columns)

    def outline(self, chosen: BoolArray) -> Array:
        """A direction in each row and in each column that has a chosen pixel."""
        image = chosen.reshape(self.shape)
        rows, columns = np.flatnonzero(image.any(axis=1)), np.flatnonzero(image.any(axis=0))
        first_row, first_column = rows[0] * self.shape[1], columns[0]
        return self.directions(np.append(rows * self.shape[1] + first_column, first_row + columns))

    def bordered(self) -> tuple["Car", tuple[tuple[int, int], tuple[int, int]]]:
        """With one more pixel on each side that has sky beyond it, and how many those are."""
        gaps = self._colatitudes[0], math.pi - self._colatitudes[-1]
        north, south = (int(gap >= _WIDEST_POLAR_GAP * self.spacing) for gap in gaps)
        west, east = (int(self.shape[1] + extra <= self.ring_length) for extra in (1, 2))
        larger = replace(
            self,
            shape=(self.shape[0] + north + south, self.shape[1] + west + east),
            first_colatitude=self.first_colatitude - north * self.spacing,
            first_longitude=self.first_longitude - west * self._step,
        )
        return larger, ((north, south), (west, east))

    @property
    def _goes_round(self) -> bool:
        return self.shape[1] > self.ring_length - 1

    @property
    def covers_the_sky(self) -> bool:
        gap = max(self._colatitudes[0], math.pi - self._colatitudes[-1]) / self.spacing
        return self._goes_round and bool(gap < _WIDEST_POLAR_GAP)
