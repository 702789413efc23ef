"""Where a stack's apertures lie, which of them fit into the kept sky, and what each counts."""

import math
from dataclasses import dataclass

import ducc0
import numpy as np

from nilcps._analyses.stacks.settings import StackSettings
from nilcps._errors import InputError
from nilcps._setup.catalogues import Objects, objects_of
from nilcps._setup.masks import Footprint, analysis_mask_of
from nilcps._spectra.jackknife import compact_regions
from nilcps._sphere.frames import in_prose
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.healpix_map import HealpixMap, in_healpix, product_of
from nilcps._sphere.points import vectors_of, within_pixels
from nilcps._types import Array, BoolArray, IntArray

RING = math.sqrt(2)
"""The outer radius of an aperture's ring, over that of its disc."""

# The masks keep a pixel whole if they are at least this share of their peak there.
_WHOLE = 0.99
_FEWEST_RANDOMS, _MOST_RANDOMS = 10_000, 100_000
# With fewer of those inside the kept sky, neither their stack nor its error means much.
_FEWEST_FITTING = 10
# A region of the jackknife is about so many of the largest radii across, within these numbers.
_REGION_RADII, _FEWEST_REGIONS, _MOST_REGIONS = 6, 16, 200


@dataclass(frozen=True)
class Positions:
    """Its names are stored keys."""

    directions: Array
    weights: Array
    room: Array
    """The angle to the edge of the kept sky, as far as that matters."""
    regions: IntArray
    velocities: Array | None = None

    def fit(self, radius: float) -> BoolArray:
        return self.room >= RING * radius

    def coefficients(self, chosen: BoolArray, correlation: float) -> tuple[Array, Array]:
        """c, with Σ c T the stack; and each object's share of that. Both are 0 unless ``chosen``.

        With velocities it is −v_rms Σ w v T / (r Σ w v²): the kSZ of gas that approaches at v_rms.
        """
        weights = self.weights * chosen / (self.weights @ chosen)
        if self.velocities is None:
            return weights, weights
        velocities = self.velocities - weights @ self.velocities
        variance = weights @ velocities**2
        shares = weights * velocities**2 / variance
        return -weights * velocities / (correlation * np.sqrt(variance)), shares


@dataclass(frozen=True)
class Apertures:
    """Its names are stored keys."""

    name: str
    radii_arcmin: Array
    objects: Positions
    randoms: Positions
    velocity_correlation: float
    peak: float
    """Of the input maps' mask, which is in the ILC maps."""
    counts: IntArray
    """Of the rows: all, the selected, the complete, and those that are not in a filled hole."""
    reading: str
    """Which columns and frame were taken."""

    @property
    def radii(self) -> Array:
        return np.radians(self.radii_arcmin / 60)

    def coefficients(self, positions: Positions, radius: float) -> tuple[Array, Array]:
        values, shares = positions.coefficients(positions.fit(radius), self.velocity_correlation)
        return values / self.peak, shares


class KeptSky:
    """Where no mask weakens the maps."""

    def __init__(self, settings: StackSettings) -> None:
        instrument, footprint = settings.instrument, Footprint(settings.instrument)
        first = None if footprint.mask is None else in_healpix(footprint.mask, instrument.lmax)
        masks = [
            m
            for m in (first, analysis_mask_of(settings.analysis_mask, instrument))
            if m is not None
        ]
        self._pixels = (product_of(*masks) or HealpixMap.of(np.ones(12))).pixelisation
        self._kept = np.ones(self._pixels.size, bool)
        for mask in masks:
            self._kept &= mask.on(self._pixels) >= _WHOLE * mask.values.max()
        self._holes = footprint.inpainting and footprint.inpainting.holes
        self.peak = 1.0 if first is None else float(first.values.max())
        self._edge = (
            vectors_of(self._pixels.directions(self._pixels.rim(~self._kept)))
            if not self._kept.all()
            else None
        )

    def room(self, directions: Array, limit: float) -> Array:
        """The angle to its edge, up to ``limit``. It is negative outside."""
        from scipy.spatial import KDTree

        pixels = self._pixels.indices(directions)
        room = np.where((pixels >= 0) & self._kept[pixels], limit, -1.0)
        if self._edge is not None:
            half_pixel, inside = self._pixels.spacing / 2, room > 0
            bound = 2 * math.sin(min(limit + half_pixel, math.pi) / 2)
            chords, _ = KDTree(self._edge).query(
                vectors_of(directions[inside]), distance_upper_bound=bound
            )
            room[inside] = np.minimum(2 * np.arcsin(np.minimum(chords / 2, 1)) - half_pixel, limit)
        return room

    def is_filled(self, directions: Array) -> BoolArray:
        if not self._holes:
            return np.zeros(len(directions), bool)
        pixels = self._holes.pixelisation.indices(directions)
        return (pixels >= 0) & (self._holes.values[pixels] > 0)

    def random_directions(self, count: int, rng: np.random.Generator) -> Array:
        centres = self._pixels.directions(rng.choice(np.flatnonzero(self._kept), count))
        nested = ducc0.healpix.Healpix_Base(self._pixels.nside, "NEST").ang2pix(centres)
        return within_pixels(self._pixels.nside, nested, rng)


def apertures_of(settings: StackSettings, listed: Objects | None = None) -> Apertures:
    source, sky = settings.source, KeptSky(settings)
    if listed is None:
        listed = objects_of(source, settings.instrument.frame, settings.lightcone, source.velocity)
    radii = np.radians(np.array(settings.radii_arcmin) / 60)
    unfilled = listed.only(~sky.is_filled(listed.directions))
    objects = _positions(unfilled.directions, unfilled.weights, unfilled.velocities, sky, radii)
    largest = objects.fit(radii[-1])
    if not largest.any():
        raise InputError(
            f"stacks: none of the {len(listed.weights):,} objects of {settings.name} has its ring "
            f"at {settings.radii_arcmin[-1]:g}′ wholly in the sky that the masks keep in full. "
            "Check the frames, lower radii_arcmin, or give the stack a mask of its own."
        )
    if objects.velocities is not None and not np.ptp(objects.velocities[largest]):
        raise InputError(f"stacks: all objects of {settings.name} have one velocity. Check it.")

    rng = np.random.default_rng(0)
    count = int(np.clip(len(objects.weights), _FEWEST_RANDOMS, _MOST_RANDOMS))
    directions = sky.random_directions(count, rng)
    directions = directions[~sky.is_filled(directions)]
    velocities = None if objects.velocities is None else rng.normal(size=len(directions))
    randoms = _positions(directions, np.ones(len(directions)), velocities, sky, radii)
    if np.count_nonzero(randoms.fit(radii[-1])) < _FEWEST_FITTING:
        raise InputError(
            f"stacks: the kept sky has next to no room for the rings of {settings.name} at "
            f"{settings.radii_arcmin[-1]:g}′. Lower radii_arcmin, or keep more sky."
        )
    frame = in_prose(listed.frame or "in the maps' frame")
    return Apertures(
        name=settings.name,
        radii_arcmin=np.array(settings.radii_arcmin),
        objects=objects,
        randoms=randoms,
        velocity_correlation=source.velocity_correlation,
        peak=sky.peak,
        counts=np.array(
            [listed.listed, listed.selected, len(listed.weights), len(unfilled.weights)]
        ),
        reading=f"{listed.columns} of {listed.source} ({frame}, {listed.unit})",
    )


def _positions(
    directions: Array, weights: Array, velocities: Array | None, sky: KeptSky, radii: Array
) -> Positions:
    """Those that fit at the smallest radius."""
    room = sky.room(directions, 1.01 * RING * radii[-1]) if len(directions) else np.zeros(0)
    fits = room >= RING * radii[0]
    directions, weights, room = directions[fits], weights[fits], room[fits]
    regions = np.zeros(0, np.intp)
    if fits.any():
        nside = 2 ** int(np.clip(np.log2(Healpix(1).spacing / (_REGION_RADII * radii[-1])), 0, 13))
        area = len(np.unique(Healpix(nside).indices(directions))) * Healpix(nside).spacing ** 2
        count = int(
            np.clip(area / (_REGION_RADII * radii[-1]) ** 2, _FEWEST_REGIONS, _MOST_REGIONS)
        )
        regions = compact_regions(vectors_of(directions), weights, count)
    return Positions(
        directions, weights, room, regions, None if velocities is None else velocities[fits]
    )
