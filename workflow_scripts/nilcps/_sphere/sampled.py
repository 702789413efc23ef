"""Maps in any pixelisation, and the distances between their pixels."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import ducc0
import numpy as np

from nilcps._sphere import healpix
from nilcps._sphere.car import Car
from nilcps._sphere.healpix import Healpix
from nilcps._types import Array, BoolArray, IntArray

Pixelisation = Healpix | Car

_PIXELS_AT_ONCE = 1 << 20
_COARSE = Healpix(64)


@dataclass(frozen=True)
class Map:
    values: Array
    """Shape (pixel,), or (2, pixel) for Q and U."""
    pixelisation: Pixelisation

    def on(self, other: Pixelisation) -> Array:
        """A mask's values in other pixels, and 0 where it has none. Sky maps would alias."""
        if other == self.pixelisation:
            return self.values
        if isinstance(other, Healpix) and isinstance(self.pixelisation, Healpix):
            return healpix.regrid(self.values, other.nside)
        found = (self.pixelisation.indices(other.directions(part)) for part in _parts(other.size))
        return np.concatenate([np.where(at >= 0, self.values[at], 0) for at in found])

    def in_healpix(self) -> Array:
        """A mask in HEALPix pixels that are no larger than its own."""
        if isinstance(self.pixelisation, Healpix):
            return self.values
        nside = 2 ** math.ceil(math.log2(Healpix(1).spacing / self.pixelisation.spacing))
        return self.on(Healpix(nside))


def fine_enough(pixelisation: Pixelisation, lmax: int) -> Pixelisation:
    """These pixels, or finer ones if ``lmax`` needs them."""
    return pixelisation if lmax <= pixelisation.lmax else Healpix(healpix.lowest_nside(lmax))


def _parts(size: int) -> Iterator[IntArray]:
    for start in range(0, size, _PIXELS_AT_ONCE):
        yield np.arange(start, min(start + _PIXELS_AT_ONCE, size))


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
    from scipy.spatial import KDTree

    result = np.where(chosen, 0, np.inf)
    rim = pixelisation.rim(chosen)
    if len(rim) == 0:
        return result
    tree = KDTree(ducc0.healpix.ang2vec(pixelisation.directions(rim)))

    def angles(directions: Array, within: float) -> Array:
        bound = 2 * math.sin(min(within, math.pi) / 2)
        chords, _ = tree.query(ducc0.healpix.ang2vec(directions), distance_upper_bound=bound)
        return np.where(np.isfinite(chords), 2 * np.arcsin(np.minimum(chords / 2, 1)), np.inf)

    # Most pixels are far from the rim, which a coarse map shows at little cost.
    cells = _COARSE.directions(np.arange(_COARSE.size))
    nearby = np.isfinite(angles(cells, limit + 2 * _COARSE.spacing))
    for part in _parts(pixelisation.size):
        others = part[~chosen[part]]
        directions = pixelisation.directions(others)
        close = nearby[_COARSE.indices(directions)]
        result[others[close]] = angles(directions[close], limit)
    return result
