"""The HEALPix pixels of a patch: an arc of each ring that crosses it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import ducc0
import numpy as np

from nilcps._sphere import ring_modes, transforms
from nilcps._sphere.harmonics import filtered, lmax_of
from nilcps._sphere.healpix import Healpix, rim_of
from nilcps._sphere.patch import TURN, Patch
from nilcps._sphere.transforms import ALL_THREADS
from nilcps._types import Array, BoolArray, ComplexArray, IntArray

# In units of the pixels' spacing: all that touch the patch, and two rows of pixels around those.
_BORDER = 4
_RINGS_AT_ONCE = 64


@dataclass(frozen=True)
class _Arcs:
    """One entry for each ring."""

    rings: transforms.Rings
    first: IntArray
    """The place of its first pixel in the ring."""
    counts: IntArray

    @cached_property
    def starts(self) -> IntArray:
        """Among the patch's pixels, with their number at the end."""
        return np.append(0, np.cumsum(self.counts))

    @cached_property
    def ring_starts(self) -> IntArray:
        return self.rings["ringstart"].astype(np.intp)

    @cached_property
    def ring_lengths(self) -> IntArray:
        return self.rings["nphi"].astype(np.intp)


@dataclass(frozen=True)
class PartialHealpix:
    """A pixelisation, with the methods of `Car`. Maps in it are 0 on the rest of the sky."""

    nside: int
    patch: Patch
    covers_the_sky = False

    @property
    def whole(self) -> Healpix:
        return Healpix(self.nside)

    @cached_property
    def _arcs(self) -> _Arcs:
        patch, rings = self.patch.widened(_BORDER * self.spacing), self.whole.rings
        crossing = (patch.north <= rings["theta"]) & (rings["theta"] <= patch.south)
        rings = transforms.chosen(rings, crossing)
        lengths = rings["nphi"].astype(np.intp)
        west, east = (
            (patch.west + side - rings["phi0"]) * lengths / TURN for side in (0, patch.width)
        )
        first = np.floor(west).astype(np.intp)
        return _Arcs(rings, first, np.minimum(np.ceil(east).astype(np.intp) + 1 - first, lengths))

    @property
    def size(self) -> int:
        return int(self._arcs.starts[-1])

    @property
    def lmax(self) -> int:
        return self.whole.lmax

    @property
    def spacing(self) -> float:
        return self.whole.spacing

    @property
    def resolution(self) -> str:
        return self.whole.resolution

    @property
    def colatitudes(self) -> Array:
        """Of its rings."""
        return self._arcs.rings["theta"]

    def areas(self) -> Array:
        return np.full(self.size, self.spacing**2)

    def window(self, lmax: int) -> Array:
        return self.whole.window(lmax)

    def in_whole(self, indices: IntArray) -> IntArray:
        """The RING numbers of its pixels."""
        arcs = self._arcs
        ring = np.searchsorted(arcs.starts, indices, "right") - 1
        places: IntArray = indices - arcs.starts[ring] + arcs.first[ring]
        return arcs.ring_starts[ring] + places % arcs.ring_lengths[ring]

    def of_whole(self, numbers: IntArray) -> IntArray:
        """The inverse of `in_whole`, and −1 for a pixel that it lacks."""
        arcs = self._arcs
        ring = np.maximum(np.searchsorted(arcs.ring_starts, numbers, "right") - 1, 0)
        in_ring, lengths = numbers - arcs.ring_starts[ring], arcs.ring_lengths[ring]
        places = (in_ring - arcs.first[ring]) % lengths
        is_there = (in_ring >= 0) & (in_ring < lengths) & (places < arcs.counts[ring])
        return np.where(is_there, arcs.starts[ring] + places, -1)

    def directions(self, indices: IntArray) -> Array:
        return self.whole.directions(self.in_whole(indices))

    def arcs(self) -> Iterator[tuple[float, Array]]:
        """The colatitude of each ring, with the longitudes of its pixels, which may pass a turn."""
        arcs = self._arcs
        for at, colatitude in enumerate(self.colatitudes.tolist()):
            places = np.arange(arcs.first[at], arcs.first[at] + arcs.counts[at], dtype=np.float64)
            yield colatitude, arcs.rings["phi0"][at] + places * (TURN / arcs.ring_lengths[at])

    def indices(self, directions: Array) -> IntArray:
        """−1 outside the patch."""
        return self.of_whole(self.whole.indices(directions))

    def interpolate(self, pixels: Array, directions: Array) -> Array:
        import healpy  # Slow to load.

        numbers, shares = healpy.get_interp_weights(self.nside, *directions.T)
        values: Array = np.append(pixels, 0)[self.of_whole(numbers)]
        return np.sum(values * shares, axis=0)

    def neighbours(self, indices: IntArray) -> IntArray:
        return self.of_whole(self.whole.neighbours(self.in_whole(indices)))

    def rim(self, chosen: BoolArray) -> IntArray:
        return rim_of(chosen, self.neighbours)

    def synthesise(self, alm: Array) -> Array:
        modes, lmax = ring_modes.to_rings(alm, self.colatitudes)
        pixels = np.empty((len(alm), self.size))
        for rings, geometry, in_patch, in_rings in self._blocks():
            with transforms.timed(lmax, len(self.colatitudes)):
                whole = ducc0.sht.leg2map(leg=modes[:, rings], nthreads=ALL_THREADS, **geometry)
            pixels[:, in_patch] = whole[:, in_rings]
        return pixels

    def modes(self, pixels: Array, mmax: int) -> ComplexArray:
        """Σ area × pixel × exp(−i m φ) along each ring."""
        modes = np.empty((len(pixels), len(self.colatitudes), mmax + 1), np.complex128)
        for rings, geometry, in_patch, in_rings in self._blocks():
            whole = np.zeros((len(pixels), int(geometry["nphi"].sum())))
            whole[:, in_rings] = pixels[:, in_patch] * self.spacing**2
            with transforms.timed(mmax, len(self.colatitudes)):
                options = {"mmax": mmax, "nthreads": ALL_THREADS, **geometry}
                ducc0.sht.map2leg(map=whole, leg=modes[:, rings], **options)
        return modes

    def integrate(self, pixels: Array, lmax: int) -> Array:
        """Σ area × pixel × Y*."""
        return ring_modes.from_rings(self.modes(pixels, lmax), self.colatitudes, lmax)

    analyse = integrate

    def synthesise_averages(self, alm: Array) -> Array:
        return self.synthesise(filtered(alm, self.window(lmax_of(alm))))

    def analyse_averages(self, pixels: Array, lmax: int) -> Array:
        return filtered(self.integrate(pixels, lmax), 1 / self.window(lmax))

    def _blocks(self) -> Iterator[tuple[slice, transforms.Rings, slice, IntArray]]:
        """A few rings at a time, and where their pixels lie: in a map, and in those whole rings."""
        arcs = self._arcs
        for start in range(0, len(arcs.counts), _RINGS_AT_ONCE):
            rings = slice(start, min(start + _RINGS_AT_ONCE, len(arcs.counts)))
            geometry = {key: arcs.rings[key][rings] for key in ("nphi", "phi0", "ringstart")}
            geometry["ringstart"] = geometry["ringstart"] - geometry["ringstart"][0]
            in_map = slice(arcs.starts[rings.start], arcs.starts[rings.stop])
            numbers = self.in_whole(np.arange(in_map.start, in_map.stop))
            yield rings, geometry, in_map, numbers - arcs.ring_starts[start]
