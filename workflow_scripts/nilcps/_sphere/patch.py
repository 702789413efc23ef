"""The range of latitude and of longitude that holds what was observed."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import ducc0
import numpy as np

from nilcps._types import Array, BoolArray

TURN = 2 * math.pi
LARGEST_SKY_FRACTION = 0.75
"""On more of the sky, keeping to a patch would save little."""
# Longitudes are rounded outwards to so many sectors.
_SECTORS = 3600


@dataclass(frozen=True)
class Patch:
    """In radians. Its names are stored keys."""

    north: float
    south: float
    """Colatitudes."""
    west: float = 0
    width: float = TURN
    """Longitudes run east from ``west``, across 0 if need be."""

    @classmethod
    def around(cls, batches: Iterable[Array]) -> "Patch":
        """The smallest that holds these directions, each batch with shape (point, 2)."""
        north, south, occupied = math.pi, 0.0, np.zeros(_SECTORS, bool)
        for colatitudes, longitudes in (batch.T for batch in batches if len(batch)):
            north, south = min(north, colatitudes.min()), max(south, colatitudes.max())
            occupied[(longitudes * (_SECTORS / TURN)).astype(np.intp) % _SECTORS] = True
        sectors = np.flatnonzero(occupied)
        gaps = np.diff(sectors, append=sectors[0] + _SECTORS)
        west, count = sectors[(gaps.argmax() + 1) % len(gaps)], _SECTORS + 1 - gaps.max()
        return cls(float(north), float(south), *(TURN * int(n) / _SECTORS for n in (west, count)))

    def widened(self, angle: float) -> "Patch":
        """To hold all that lies within this angle of it."""
        north, south = self.north - angle, self.south + angle
        if north <= 0 or south >= math.pi:
            return Patch(max(north, 0.0), min(south, math.pi))
        more = math.asin(math.sin(angle) / min(math.sin(self.north), math.sin(self.south)))
        if self.width + 2 * more >= TURN:
            return Patch(north, south)
        return Patch(north, south, (self.west - more) % TURN, self.width + 2 * more)

    def on_rings_of(self, other: "Patch") -> "Patch":
        return Patch(other.north, other.south, self.west, self.width)

    def holds(self, directions: Array) -> BoolArray:
        colatitudes, longitudes = directions.T
        in_rows = (self.north <= colatitudes) & (colatitudes <= self.south)
        return in_rows & ((longitudes - self.west) % TURN <= self.width)

    @property
    def copies(self) -> int:
        """How many of it fit around the poles. FFTs are fast for this number."""
        most = int(TURN / self.width)
        return max(n for n in range(1, most + 1) if ducc0.fft.good_size(n) == n)

    @property
    def sky_fraction(self) -> float:
        return (math.cos(self.north) - math.cos(self.south)) / 2 * self.width / TURN
