"""The footprint of a channel that sees only part of the kept sky, tapered at its edge."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nilcps._sky.beams import Beams, roll_off
from nilcps._sphere.car import Car
from nilcps._sphere.sampled import (
    Map,
    Pixelisation,
    distances_from,
    distances_to,
    grid_and_rotation,
    placed,
)
from nilcps._types import Array, BoolArray

# A channel has the sky whole where its window is at least this share of the common mask.
_WHOLE = 0.99
# The default taper, in radians: this over lmax, and no less than the second.
_TAPER_TIMES_LMAX, NARROWEST_TAPER = 14, math.radians(0.5)
# In pixels: how far the centre of a missing pixel can lie from its border.
_TO_THE_BORDER = 0.75
# Beams that are amplified this much at lmax are rolled off over this share of the multipoles.
_RINGING_GAIN, _ROLLED_SHARE = 3, 0.2


@dataclass(frozen=True)
class TaperedFootprint(Map):
    """The window of a channel: the lower of its own mask and the common one, with a taper.

    The taper rises from the kept sky that the channel lacks. Where both masks end together there
    is none, so all channels have the same edge there. ``values`` are of the channel's own mask.
    """

    common: Map | None = None
    edge: Array = field(default_factory=lambda: np.zeros((0, 2)))
    """The directions of the missing pixels that touch the footprint."""
    width: float = 0
    """Of the taper, in radians."""
    _windows: dict[Pixelisation, Array] = field(default_factory=dict, init=False, repr=False)

    def on(self, other: Pixelisation) -> Array:
        if other not in self._windows:
            footprint = Map(self.values, self.pixelisation, self.is_tapered)
            is_finer = self.is_tapered and other.spacing < self.pixelisation.spacing
            window = (
                footprint.sampled(other, interpolated=True) if is_finer else footprint.on(other)
            )
            window = np.minimum(window, _kept(self.common, other))
            border = _TO_THE_BORDER * self.pixelisation.spacing
            distances = distances_from(self.edge, other, window > 0, border + self.width)
            near = np.flatnonzero(np.isfinite(distances))
            rise = np.clip((distances[near] - border) / self.width, 0, 1)
            window[near] *= np.sin(math.pi / 2 * rise) ** 2
            self._windows.clear()
            self._windows[other] = window
        return self._windows[other]

    def depths(self, pixelisation: Pixelisation, limit: float) -> Array:
        """The angle from each pixel to the kept sky that is tapered or missing, up to ``limit``."""
        short = self.on(pixelisation) < _WHOLE * _kept(self.common, pixelisation)
        return np.minimum(distances_to(short, pixelisation, limit), limit)


def default_taper(lmax: int) -> float:
    return max(_TAPER_TIMES_LMAX / lmax, NARROWEST_TAPER)


def tapered_footprint(footprint: Map, common: Map | None, width: float) -> TaperedFootprint | None:
    """None if the channel's ``footprint`` takes nothing from the sky that ``common`` keeps."""
    footprint = replace(footprint, values=footprint.values / footprint.values.max())
    padded = _with_a_border(footprint)
    kept = _kept(common, padded.pixelisation)
    if not np.any(padded.values < _WHOLE * kept) and not _lacks_far_sky(footprint, common):
        return None
    missing: BoolArray = (padded.values == 0) & (kept > 0)
    edge = padded.pixelisation.directions(padded.pixelisation.rim(missing))
    return TaperedFootprint(
        footprint.values, footprint.pixelisation, footprint.is_tapered, common, edge, width
    )


def roll_offs(beams: Beams, used: Sequence[int], partial: Sequence[int]) -> Array:
    """Filters (channel, ℓ) that take wide beams to 0 at lmax, if they alone serve some sky.

    There, the noise at lmax is far above that inside the ``partial`` channels' footprints. A sharp
    band limit would spread it over the whole sphere.
    """
    result, gains = np.ones_like(beams.channels), np.abs(beams.to_common[:, -1])
    gains[gains == 0] = np.inf if beams.common[-1] else 0  # Nothing is left of that beam.
    wide = [at for at in used if at not in partial]
    if partial and wide and gains[wide].min() > _RINGING_GAIN * max(gains[list(partial)].min(), 1):
        result[wide] = roll_off(beams.lmax, (1 - _ROLLED_SHARE) * beams.lmax, beams.lmax + 1)
    return result


def _kept(common: Map | None, pixelisation: Pixelisation) -> Array:
    return np.ones(pixelisation.size) if common is None else common.on(pixelisation)


def _lacks_far_sky(footprint: Map, common: Map | None) -> bool:
    """Kept sky beyond the image of a cut map, which need not touch it."""
    if footprint.pixelisation.covers_the_sky or common is None:
        return not footprint.pixelisation.covers_the_sky
    image = Map(np.ones(footprint.pixelisation.size), footprint.pixelisation)
    return bool(np.any((common.values > 0) & (image.on(common.pixelisation) == 0)))


def _with_a_border(mask: Map) -> Map:
    """A cut CAR map with a row or a column of zeros on each open side."""
    grid, rotation = grid_and_rotation(mask.pixelisation)
    if not isinstance(grid, Car) or grid.covers_the_sky:
        return mask
    larger, padding = grid.bordered()
    return Map(np.pad(mask.values.reshape(grid.shape), padding).ravel(), placed(larger, rotation))
