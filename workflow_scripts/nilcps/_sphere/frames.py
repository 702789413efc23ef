"""Coordinate frames, and pixels that lie in another frame than the run's."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import ducc0
import numpy as np

from nilcps._sphere.car import Car
from nilcps._sphere.harmonics import from_complex, lmax_of, to_complex
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.partial_healpix import PartialHealpix
from nilcps._sphere.transforms import ALL_THREADS
from nilcps._types import Array, BoolArray, IntArray

Frame = Literal["galactic", "equatorial", "ecliptic"]
LETTERS: dict[Frame, str] = {"galactic": "G", "equatorial": "C", "ecliptic": "E"}


def in_prose(frame: str) -> str:
    return frame.replace("galactic", "Galactic")


@cache
def _matrix(source: Frame, target: Frame) -> Array:
    import healpy  # Slow to load, and most runs rotate nothing.

    return healpy.Rotator(coord=[LETTERS[source], LETTERS[target]]).mat


@dataclass(frozen=True)
class Rotation:
    source: Frame
    target: Frame

    @classmethod
    def between(cls, source: Frame | None, target: Frame | None) -> "Rotation | None":
        """What states no frame is taken to be in the other."""
        return cls(source, target) if source and target and source != target else None

    @property
    def inverse(self) -> "Rotation":
        return Rotation(self.target, self.source)

    def of_vectors(self, vectors: Array) -> Array:
        return vectors @ _matrix(self.source, self.target).T

    def of_directions(self, directions: Array) -> Array:
        return ducc0.healpix.vec2ang(self.of_vectors(ducc0.healpix.ang2vec(directions)))

    @property
    def angles(self) -> Array:
        """Euler's, as ducc0 takes them."""
        from scipy.spatial import transform

        return transform.Rotation.from_matrix(_matrix(self.source, self.target)).as_euler("zyz")

    def of_alm(self, alm: Array) -> Array:
        return turned(alm, self.angles)


def turned(alm: Array, angles: Array) -> Array:
    """E and B turn as scalars do, and that carries Q and U into the new frame's axes."""
    result, lmax = np.zeros(alm.shape), lmax_of(alm)
    for at in np.ndindex(alm.shape[:-1]):
        if alm[at].any():
            complex_alm = ducc0.sht.rotate_alm(to_complex(alm[at]), lmax, *angles, ALL_THREADS)
            result[at] = from_complex(complex_alm)
    return result


def rotated(alm: Array, rotation: Rotation | None) -> Array:
    return alm if rotation is None else rotation.of_alm(alm)


@dataclass(frozen=True)
class Rotated:
    """A grid in another frame, with the methods of `Car`. Its pixels are never interpolated.

    The a_ℓm and directions are in the run's frame. Q and U stay in the axes of the grid.
    """

    grid: Healpix | PartialHealpix | Car
    rotation: Rotation
    """From the grid's frame to the run's."""

    @property
    def size(self) -> int:
        return self.grid.size

    @property
    def lmax(self) -> int:
        return self.grid.lmax

    @property
    def spacing(self) -> float:
        return self.grid.spacing

    @property
    def resolution(self) -> str:
        return self.grid.resolution

    @property
    def covers_the_sky(self) -> bool:
        return self.grid.covers_the_sky

    def areas(self) -> Array:
        return self.grid.areas()

    def window(self, lmax: int) -> Array:
        return self.grid.window(lmax)

    def rim(self, chosen: BoolArray) -> IntArray:
        return self.grid.rim(chosen)

    def synthesise(self, alm: Array) -> Array:
        return self.grid.synthesise(self.rotation.inverse.of_alm(alm))

    def analyse(self, pixels: Array, lmax: int) -> Array:
        return self.rotation.of_alm(self.grid.analyse(pixels, lmax))

    def integrate(self, pixels: Array, lmax: int) -> Array:
        return self.rotation.of_alm(self.grid.integrate(pixels, lmax))

    def directions(self, indices: IntArray) -> Array:
        return self.rotation.of_directions(self.grid.directions(indices))

    def indices(self, directions: Array) -> IntArray:
        return self.grid.indices(self.rotation.inverse.of_directions(directions))

    def interpolate(self, pixels: Array, directions: Array) -> Array:
        return self.grid.interpolate(pixels, self.rotation.inverse.of_directions(directions))
