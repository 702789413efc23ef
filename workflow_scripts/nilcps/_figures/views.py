"""What a picture of a map shows: the whole sky in Mollweide's projection, or a patch in CAR."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from nilcps._sky.beams import heat_kernel
from nilcps._sphere import healpix
from nilcps._sphere.car import Car
from nilcps._sphere.harmonics import filtered, lmax_of
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._types import Array, BoolArray

DISPLAY_LMAX = 384
DISPLAY_NSIDE = 128
_IMAGE_WIDTH = 480
# A patch shows smaller scales by at most this factor, as each picture costs a transform.
_MOST_ZOOM = 4


@dataclass(frozen=True)
class View:
    """An image twice as wide as high, with from the bottom up. Longitude grows leftwards."""

    patch: tuple[float, ...] | None
    """Its range of longitude and of latitude, in degrees."""
    detail: int

    @property
    def _shape(self) -> tuple[int, int]:
        return self.detail * _IMAGE_WIDTH // 2, self.detail * _IMAGE_WIDTH

    @cached_property
    def _grid(self) -> Car | None:
        """Its pixels are square at the patch's middle."""
        if self.patch is None:
            return None
        (west, east, south, north), (rows, columns) = np.radians(self.patch), self._shape
        squeeze = math.cos((south + north) / 2)
        spacing = min(
            max((north - south) / rows, (east - west) * squeeze / columns), math.pi / rows
        )
        step = min(spacing / squeeze, 2 * math.pi / columns)
        top = (math.pi - south - north - spacing * (rows - 1)) / 2
        top = min(max(top, 0), math.pi - spacing * (rows - 1))
        left = (west + east - step * (columns - 1)) / 2 % (2 * math.pi)
        return Car(self._shape, top, left, spacing, 2 * math.pi / step)

    @property
    def lmax(self) -> int:
        """Of what it shows."""
        zoom = 1 if self._grid is None else math.pi / (self._grid.spacing * self._shape[0])
        return round(DISPLAY_LMAX * self.detail * min(zoom, _MOST_ZOOM))

    @property
    def words(self) -> str:
        """For the end of a title."""
        if self.patch is None:
            return ""
        (bottom, left), (top, right) = np.degrees(self.directions[[0, -1], [0, -1]])
        right -= 360 * (right > left)
        return (
            f" (CAR, longitude {left:.0f}° to {right:.0f}°, latitude {90 - bottom:.0f}° to "
            f"{90 - top:.0f}°)".replace("-", "−")
        )

    @cached_property
    def _ellipse(self) -> Array:
        """x and y of each point, from −1 to 1."""
        return np.array(np.meshgrid(*((np.arange(n) + 0.5) * 2 / n - 1 for n in self._shape[::-1])))

    @cached_property
    def directions(self) -> Array:
        if self._grid is not None:
            directions = self._grid.directions(np.arange(self._grid.size))
            return directions.reshape(*self._shape, 2)[::-1, ::-1].copy()
        x, y = self._ellipse
        angle = np.arcsin(y)
        colatitudes = np.arccos((2 * angle + np.sin(2 * angle)) / math.pi)
        return np.stack([colatitudes, -math.pi * x / np.cos(angle) % (2 * math.pi)], axis=-1)

    @cached_property
    def inside(self) -> BoolArray:
        """Whether each point is on the sky."""
        return (np.sum(self._ellipse**2, axis=0) <= 1) | (self.patch is not None)

    def kept(self, window: HealpixMap | None) -> BoolArray:
        return self.inside if window is None else self.inside & (window.at(self.directions) > 0)

    def image(self, alm: Array) -> Array:
        if lmax_of(alm) >= self.lmax:
            alm = filtered(alm, heat_kernel(3 / self.lmax, self.lmax))
        if self._grid is not None:
            return self._grid.synthesise(alm[None]).reshape(self._shape)[::-1, ::-1]
        return healpix.sample(healpix.to_map(alm, self.detail * DISPLAY_NSIDE), self.directions)


def view_of(patch: Sequence[float] | None, detail: int = 1) -> View:
    """``detail`` multiplies the resolution."""
    return _view(None if patch is None else tuple(patch), detail)


_view = lru_cache(2)(View)
