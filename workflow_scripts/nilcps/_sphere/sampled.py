"""Maps in any pixelisation, and the distances between their pixels."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import ducc0
import numpy as np

from nilcps._sphere import healpix
from nilcps._sphere.car import Car
from nilcps._sphere.cut import Cut
from nilcps._sphere.frames import Rotated, Rotation
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.partial_healpix import PartialHealpix
from nilcps._sphere.patch import LARGEST_SKY_FRACTION, Patch
from nilcps._types import Array, BoolArray, IntArray

Grid = Healpix | PartialHealpix | Car
Pixelisation = Grid | Rotated

_PIXELS_AT_ONCE = 1 << 20
# A patch is at most so high, and twice as wide. It is shown with a border of this share.
_PATCH_DEGREES, _PATCH_BORDER = 100, 0.03
# In units of the pixels' spacing.
_PIXEL_RADIUS = 1.5
_COARSE = Healpix(64)
# What a small patch may cost on the whole sky: this nside, and this multiple of its own size.
_CHEAP_NSIDE, _MOST_GROWTH = 512, 4


def placed(grid: Grid, rotation: Rotation | None) -> Pixelisation:
    return grid if rotation is None else Rotated(grid, rotation)


def grid_and_rotation(pixelisation: Pixelisation) -> tuple[Grid, Rotation | None]:
    if isinstance(pixelisation, Rotated):
        return pixelisation.grid, pixelisation.rotation
    return pixelisation, None


@dataclass(frozen=True)
class Map:
    values: Array
    """Shape (pixel,), or (2, pixel) for Q and U."""
    pixelisation: Pixelisation
    is_tapered: bool = False
    """An apodised mask. Another frame interpolates it, or its pixels would leave steps."""
    _resampled: dict[Pixelisation, Array] = field(default_factory=dict, init=False, repr=False)
    _cuts: dict[Pixelisation, Cut] = field(default_factory=dict, init=False, repr=False)

    def cut(self, other: Pixelisation) -> Cut:
        """A mask `on` other pixels, which serves every map in them. Only the last is held."""
        if other not in self._cuts:
            self._cuts.clear()
            self._cuts[other] = Cut(grid_and_rotation(other)[0], self.on(other))
        return self._cuts[other]

    def on(self, other: Pixelisation) -> Array:
        """A mask's values in other pixels, and 0 where it has none. Sky maps would alias."""
        if other == self.pixelisation:
            return self.values
        (unrotated, source_rotation), (grid, rotation) = map(
            grid_and_rotation, (self.pixelisation, other)
        )
        if source_rotation != rotation:
            if other not in self._resampled:
                self._resampled[other] = self.sampled(other, self.is_tapered)
            return self._resampled[other]
        if isinstance(grid, Healpix) and isinstance(unrotated, Healpix):
            return healpix.regrid(self.values, grid.nside)
        if isinstance(grid, PartialHealpix) and unrotated == grid.whole:
            return self.values[grid.in_whole(np.arange(grid.size))]
        source = Map(self.values, unrotated)
        if _are_healpix(grid, unrotated) and grid.spacing > unrotated.spacing:
            return source._averaged(grid)
        return source.sampled(grid, interpolated=False)

    def _averaged(self, coarser: Grid) -> Array:
        """Between HEALPix pixels, which nest."""
        sums = np.zeros(coarser.size + 1)
        for part, directions in self._nonzero():
            sums += np.bincount(coarser.indices(directions) + 1, self.values[part], len(sums))
        return sums[1:] / round((coarser.spacing / self.pixelisation.spacing) ** 2)

    def _nonzero(self) -> Iterator[tuple[IntArray, Array]]:
        """Those pixels of a mask, some at a time, with their directions."""
        for start in range(0, len(self.values), _PIXELS_AT_ONCE):
            if len(part := start + np.flatnonzero(self.values[start : start + _PIXELS_AT_ONCE])):
                yield part, self.pixelisation.directions(part)

    @cached_property
    def patch(self) -> Patch | None:
        """It holds all pixels of a mask that are not 0. None if it would be most of the sky."""
        pixels, count = self.pixelisation, np.count_nonzero(self.values)
        if not count or (pixels.covers_the_sky and count > LARGEST_SKY_FRACTION * pixels.size):
            return None
        if isinstance(pixels, Car):
            batches: Iterable[Array] = [pixels.outline(self.values != 0)]
        else:
            batches = (directions for _, directions in self._nonzero())
        patch = Patch.around(batches).widened(_PIXEL_RADIUS * pixels.spacing)
        return patch if patch.sky_fraction <= LARGEST_SKY_FRACTION else None

    def at(self, directions: Array) -> Array:
        """The values of the pixels that hold these directions, and 0 where it has none."""
        indices = self.pixelisation.indices(directions)
        return np.where(indices >= 0, self.values[indices], 0)

    def sampled(self, other: Pixelisation, interpolated: bool) -> Array:
        result, source = np.empty(other.size), self.pixelisation
        if isinstance(source, Car) and isinstance(other, Car | PartialHealpix) and not interpolated:
            start = 0
            for colatitude, longitudes in other.arcs():
                end = start + len(longitudes)
                result[start:end], start = source.along(self.values, colatitude, longitudes), end
            return result
        for part in _parts(other.size):
            directions = other.directions(part)
            values = self.at(directions)
            if interpolated:
                kept = values > 0
                values[kept] = self.pixelisation.interpolate(self.values, directions[kept])
            result[part] = values
        return result


def _are_healpix(*grids: Grid) -> bool:
    return not any(isinstance(grid, Car) for grid in grids)


def healpix_for(pixelisation: Pixelisation, lmax: int) -> Healpix:
    """Pixels that are no larger than these. For a small patch, they need only suit ``lmax``."""
    grid, _ = grid_and_rotation(pixelisation)
    if not isinstance(grid, Car):
        return Healpix(grid.nside)
    matching = 2 ** math.ceil(math.log2(Healpix(1).spacing / grid.spacing))
    affordable = 2 ** math.floor(math.log2(_MOST_GROWTH * grid.size / 12) / 2)
    limit = max(_CHEAP_NSIDE, affordable, healpix.lowest_nside(3 * lmax - 1))
    return Healpix(max(min(matching, limit), 1))


def affordable_lmax(pixelisation: Pixelisation, lmax: int) -> int:
    """All that these pixels hold. For a small patch, it need only lie well beyond ``lmax``."""
    limit = max(2 * lmax, math.isqrt(_MOST_GROWTH * pixelisation.size))
    return min(pixelisation.lmax, limit)


def fine_enough(pixelisation: Pixelisation, lmax: int) -> Pixelisation:
    """These pixels, or finer ones if ``lmax`` needs them."""
    return pixelisation if lmax <= pixelisation.lmax else Healpix(healpix.lowest_nside(lmax))


def _parts(size: int) -> Iterator[IntArray]:
    for start in range(0, size, _PIXELS_AT_ONCE):
        yield np.arange(start, min(start + _PIXELS_AT_ONCE, size))


def patch_of(mask: Map) -> list[float] | None:
    """The range of longitude and of latitude that holds a mask, in degrees, if that is small."""
    kept = np.flatnonzero(mask.values)
    some = kept[:: len(kept) // _PIXELS_AT_ONCE + 1]
    colatitudes, longitudes = np.degrees(mask.pixelisation.directions(some)).T
    longitudes = np.sort(longitudes)
    gaps = np.diff(longitudes, append=longitudes[0] + 360)
    west, width = longitudes[(gaps.argmax() + 1) % len(gaps)], 360 - gaps.max()
    south, north = 90 - colatitudes.max(), 90 - colatitudes.min()
    if (
        north - south > _PATCH_DEGREES
        or width * math.cos(math.radians(south + north) / 2) > 2 * _PATCH_DEGREES
    ):
        return None
    border = math.degrees(mask.pixelisation.spacing) + _PATCH_BORDER * (north - south)
    ends = west - border, west + width + border, south - border, north + border
    return [round(float(end), 3) for end in ends]


def distances_to(chosen: BoolArray, pixelisation: Pixelisation, limit: float) -> Array:
    """The angle from each pixel to the nearest chosen one, or infinity beyond ``limit``."""
    rim = pixelisation.directions(pixelisation.rim(chosen))
    result = distances_from(rim, pixelisation, ~chosen, limit)
    result[chosen] = 0
    return result


def distances_from(
    points: Array, pixelisation: Pixelisation, wanted: BoolArray, limit: float
) -> Array:
    """The angle from each ``wanted`` pixel to the nearest (θ, φ), or infinity beyond ``limit``."""
    from scipy.spatial import KDTree

    result = np.full(pixelisation.size, np.inf)
    if len(points) == 0:
        return result
    tree = KDTree(ducc0.healpix.ang2vec(points))

    def angles(directions: Array, within: float) -> Array:
        bound = 2 * math.sin(min(within, math.pi) / 2)
        chords, _ = tree.query(ducc0.healpix.ang2vec(directions), distance_upper_bound=bound)
        return np.where(np.isfinite(chords), 2 * np.arcsin(np.minimum(chords / 2, 1)), np.inf)

    # Most pixels are far from all points, which a coarse map shows at little cost.
    cells = _COARSE.directions(np.arange(_COARSE.size))
    nearby = np.isfinite(angles(cells, limit + 2 * _COARSE.spacing))
    for part in _parts(pixelisation.size):
        others = part[wanted[part]]
        directions = pixelisation.directions(others)
        close = nearby[_COARSE.indices(directions)]
        result[others[close]] = angles(directions[close], limit)
    return result
