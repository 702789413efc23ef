"""Maps in the plate carrée projection, on the whole sky or a rectangle of it."""

import math
from dataclasses import dataclass
from functools import cached_property

import ducc0
import numpy as np

from nilcps._sphere import transforms
from nilcps._types import Array, BoolArray, IntArray

# In pixels. Headers round their reference values.
_ALIGNED = 1e-3


@dataclass(frozen=True)
class Car:
    """Rows run south from ``first_colatitude``, and columns east from ``first_longitude``."""

    shape: tuple[int, int]
    first_colatitude: float
    first_longitude: float
    spacing: float
    """Between rows, in radians."""
    ring_length: int
    """How many columns would go round the sphere."""

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def lmax(self) -> int:
        return min(round(math.pi / self.spacing) - 1, (self.ring_length - 1) // 2)

    @property
    def resolution(self) -> str:
        return f"pixels of {60 * math.degrees(self.spacing):.3g} arcmin"

    @cached_property
    def _colatitudes(self) -> Array:
        return np.clip(self.first_colatitude + self.spacing * np.arange(self.shape[0]), 0, math.pi)

    @cached_property
    def _rings(self) -> transforms.Rings:
        return transforms.even_rings(self._colatitudes, self.ring_length, self.first_longitude)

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
        top, bottom = (
            np.clip(self._colatitudes + side * self.spacing / 2, 0, math.pi) for side in (-1, 1)
        )
        return np.repeat(
            2 * math.pi * (np.cos(top) - np.cos(bottom)) / self.ring_length, self.shape[1]
        )

    def synthesise(self, fields: Array) -> Array:
        rings = transforms.synthesis(fields, self._rings).reshape(len(fields), self.shape[0], -1)
        return rings[..., : self.shape[1]].reshape(len(fields), -1)

    def analyse(self, pixels: Array, lmax: int) -> Array:
        """Exact for a band-limited map on a Clenshaw–Curtis or Fejér grid, as pixell's are."""
        rows = pixels.reshape(len(pixels), *self.shape)
        if self.shape[1] < self.ring_length:
            rows = np.pad(rows, [(0, 0), (0, 0), (0, self.ring_length - self.shape[1])])
        if self._whole_grid is None:
            areas = self.areas()[:: self.shape[1]] * self.ring_length
        else:
            name, count, place = self._whole_grid
            if 2 * lmax >= count:
                alm = ducc0.sht.analysis_2d(
                    map=np.pad(rows, [(0, 0), (place.start, count - place.stop), (0, 0)]),
                    geometry=name,
                    phi0=self.first_longitude,
                    **transforms.options(len(rows), lmax),
                )
                return transforms.as_fields(alm)
            areas = ducc0.sht.get_gridweights(name, count)[place]
        flat = rows.reshape(len(rows), -1)
        return transforms.quadrature(flat, self._rings, areas / self.ring_length, lmax)

    def integrate(self, pixels: Array, lmax: int) -> Array:
        return self.analyse(pixels, lmax)

    def synthesise_averages(self, fields: Array) -> Array:
        """`synthesise` with the pixel window."""
        return self._times_window(self.synthesise(fields), 1)

    def analyse_averages(self, pixels: Array, lmax: int) -> Array:
        """`analyse` without the pixel window."""
        return self.analyse(self._times_window(pixels, -1), lmax)

    def _times_window(self, pixels: Array, power: int) -> Array:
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
        longitudes = self.first_longitude + 2 * math.pi * column / self.ring_length
        return np.stack([self._colatitudes[row], longitudes % (2 * math.pi)], axis=-1)

    def indices(self, directions: Array) -> IntArray:
        """−1 outside the map."""
        row = np.rint((directions[..., 0] - self.first_colatitude) / self.spacing).astype(np.intp)
        turns = (directions[..., 1] - self.first_longitude) / (2 * math.pi)
        column = np.rint(turns * self.ring_length).astype(np.intp) % self.ring_length
        inside = (row >= 0) & (row < self.shape[0]) & (column < self.shape[1])
        return np.where(inside, row * self.shape[1] + column, -1)

    def rim(self, chosen: BoolArray) -> IntArray:
        image = chosen.reshape(self.shape)
        around = [np.roll(image, step, axis) for step in (-1, 1) for axis in (0, 1)]
        return np.flatnonzero(image & ~np.all(around, axis=0))

    @property
    def covers_the_sky(self) -> bool:
        gap = max(self._colatitudes[0], math.pi - self._colatitudes[-1]) / self.spacing
        return self.shape[1] == self.ring_length and gap < 0.5 + _ALIGNED
