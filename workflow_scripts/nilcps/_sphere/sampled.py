"""Maps in any pixelisation, and the distances between their pixels."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import ducc0
import numpy as np

from nilcps._sphere import healpix
from nilcps._sphere.car import Car
from nilcps._sphere.cut import Cut
from nilcps._sphere.frames import Rotated, Rotation
from nilcps._sphere.healpix import Healpix
from nilcps._types import Array, BoolArray, IntArray

Grid = Healpix | Car
Pixelisation = Healpix | Car | Rotated

_PIXELS_AT_ONCE = 1 << 20
# A patch is at most so high, and twice as wide. It is shown with a border of this share.
_PATCH_DEGREES, _PATCH_BORDER = 100, 0.03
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
        return Map(self.values, unrotated).sampled(grid, interpolated=False)

    def sampled(self, other: Pixelisation, interpolated: bool) -> Array:
        result = np.empty(other.size)
        for part in _parts(other.size):
            directions = other.directions(part)
            at = self.pixelisation.indices(directions)
            values = np.where(at >= 0, self.values[at], 0)
            if interpolated:
                kept = values > 0
                values[kept] = self.pixelisation.interpolate(self.values, directions[kept])
            result[part] = values
        return result

    def in_healpix(self, lmax: int) -> Array:
        """A mask in the run's frame, in `healpix_for` its pixels."""
        return self.on(healpix_for(self.pixelisation, lmax))


def healpix_for(pixelisation: Pixelisation, lmax: int) -> Healpix:
    """Pixels that are no larger than these. For a small patch, they need only suit ``lmax``."""
    grid, _ = grid_and_rotation(pixelisation)
    if isinstance(grid, Healpix):
        return grid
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


def apodised(mask: Array, radius_deg: float) -> Array:
    """The mask times a cosine that rises from its zeros to 1 over ``radius_deg``."""
    if radius_deg == 0:
        return mask
    radius = math.radians(radius_deg)
    distances = distances_to(mask == 0, Healpix(healpix.nside_of(mask)), radius)
    near = distances < radius
    result = mask.copy()
    result[near] *= np.sin(math.pi / 2 * distances[near] / radius) ** 2
    return result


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
