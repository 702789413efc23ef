"""Channels with different footprints: which of them occur together, and their blended weights.

Covariances that were averaged over different sky must never be mixed, because the CMB would no
longer cancel in them. So each set of channels has an ILC of its own, from the sky that the whole
set sees. Smooth shares that add up to 1 blend the sets. Each meets the constraints, so the blend
does too.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nilcps._ilc.design import Design, fewest_modes, unmet_constraints
from nilcps._ilc.weights import Solution, band_limit, highest_coupled_lmax
from nilcps._sky.beams import heat_kernel
from nilcps._sphere import healpix
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import constant, filtered, lmax_of
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._types import Array, BoolArray, IntArray

# A share is its region, smoothed by a Gaussian. The scale is correlated over this many of its σ.
_SIGMAS_PER_CORRELATION = 5
# A region starts this many σ inside its channels' tapers.
_MARGIN = 3
# The Gaussian is under 1e-3 at the first of these over σ, and rounding at the second.
_LEAST_REACH, _REACH = 3.7, 7
_WIDEST_MARGIN = math.radians(45)
# The weights must turn smoothly into those of the set's whole sky, where its share ends.
_BLEND = 1e-2


@dataclass(frozen=True)
class ChannelSet:
    channels: BoolArray
    region: BoolArray
    """The pixels of `Footprints.depths` in which it serves."""
    seen: BoolArray
    """Those in which all its channels have the sky whole."""


def share_width(design: Design, scale: int) -> float:
    """σ of the Gaussian that smooths the shares, in radians. The weights' band limit holds it."""
    window = design.filters[scale]
    correlation = math.pi / float(np.sum(window**2))
    lmax = max(min(design.weight_lmax, highest_coupled_lmax(window)), 1)
    width = max(correlation / _SIGMAS_PER_CORRELATION, _LEAST_REACH / lmax)
    return min(width, _WIDEST_MARGIN / _MARGIN)


def margin(design: Design, scale: int) -> float:
    """How far inside its taper a channel starts to serve, in radians."""
    return _MARGIN * share_width(design, scale)


def depth_nside(design: Design) -> int:
    """Pixels that are no larger than the narrowest share's σ."""
    narrowest = min(share_width(design, n) for n in range(len(design.filters)))
    return max(2 ** math.ceil(math.log2(healpix.Healpix(1).spacing / narrowest)), 32)


def sets_at(design: Design, scale: int) -> list[ChannelSet]:
    """Their regions cover the sphere. One that keeps no sky, or too little, joins a smaller set."""
    footprints, usable = design.footprints, design.usable[scale]
    assert footprints is not None, "without footprints there is one set"
    rows = np.unique(footprints.of_channels[usable & (footprints.of_channels >= 0)])
    inside = footprints.depths[rows] >= np.float32(margin(design, scale))
    labels = np.zeros(inside.shape[-1], np.intp)
    for row in inside:
        labels = np.unique(2 * labels + row, return_inverse=True)[1]
    sets = []
    for label, pixel in enumerate(np.unique(labels, return_index=True)[1]):
        present = rows[inside[:, pixel]]
        channels = usable & np.isin(footprints.of_channels, [-1, *present])
        sets.append(
            ChannelSet(channels, labels == label, np.all(footprints.depths[present] > 0, 0))
        )
    return _merged(design, scale, sets)


def _merged(design: Design, scale: int, sets: list[ChannelSet]) -> list[ChannelSet]:
    assert design.footprints is not None
    kept = design.footprints.kept > 0
    # A smaller region than this would never get its full share.
    least = len(kept) * share_width(design, scale) ** 2
    sets, result = sorted(sets, key=lambda each: int(each.channels.sum())), list[ChannelSet]()
    for each in sets:
        area = np.count_nonzero(each.region & kept)
        heirs = [
            at
            for at, other in enumerate(result)
            if not np.any(other.channels & ~each.channels)
            and not unmet_constraints(design, scale, other.channels)
        ]
        own = design_of_set(design, scale, each)
        is_slight = area < least or not has_modes(own, scale)
        if heirs and is_slight:
            heir = result[heirs[-1]]
            result[heirs[-1]] = replace(heir, region=heir.region | each.region)
        elif area:
            result.append(each)
    unkept = ~np.any([each.region for each in result], axis=0)
    return [replace(result[0], region=result[0].region | unkept), *result[1:]]


def has_modes(design: Design, scale: int) -> bool:
    is_empty = design.mask is not None and not design.mask.values.any()
    return not is_empty and design.kept_modes(scale) >= fewest_modes(design, scale)


def design_of_set(design: Design, scale: int, channel_set: ChannelSet) -> Design:
    """The ILC of these channels alone, on the sky that they all see."""
    usable = design.usable.copy()
    usable[scale] = channel_set.channels
    design = replace(design, usable=usable, footprints=None, is_of_a_set=True)
    if channel_set.seen.all():
        return design
    mask = HealpixMap.of(channel_set.seen.astype(np.float64))
    if design.mask is not None:
        mask *= design.mask.regridded(mask.nside)
    return replace(design, mask=mask, blend=_BLEND, mask_is_the_maps=False)


def designs_of_maps(
    design: Design, scale: int, channel_set: ChannelSet
) -> list[tuple[IntArray, Design]]:
    """The ILCs of a set, each with the maps that it makes.

    A map that deprojects does without rolled-off channels if it can. With them, it would meet its
    constraints only below the roll-off.
    """
    assert design.footprints is not None
    whole = channel_set.channels & ~design.footprints.rolled_off[scale]
    does_without = design.removed[scale].any(axis=-1) & np.any(whole != channel_set.channels)
    does_without[unmet_constraints(design, scale, whole)] = False
    cases = (~does_without, channel_set), (does_without, replace(channel_set, channels=whole))
    return [
        (maps, design_of_set(design.of_maps(maps), scale, used))
        for chosen, used in cases
        if len(maps := np.flatnonzero(chosen))
    ]


def shares_of(design: Design, scale: int, sets: Sequence[ChannelSet]) -> Array:
    """Their a_ℓm, with shape (set, coefficient). They add up to 1."""
    width = share_width(design, scale)
    lmax = min(math.ceil(_REACH / width), highest_coupled_lmax(design.filters[scale]))
    # Finer pixels, because a sum over a region's own would alias.
    nside = max(math.isqrt(len(sets[0].region) // 12), healpix.lowest_nside(3 * lmax // 2))
    regions = (healpix.regrid(each.region.astype(np.float64), nside) for each in sets)
    shares = np.array([healpix.iterated(region[None], lmax, 0)[0] for region in regions])
    shares = filtered(shares, heat_kernel(width, lmax))
    shares[0] = -shares[1:].sum(axis=0)
    shares[0, :1] += constant(np.array(1.0))
    return shares


def blended(design: Design, scale: int, shares: Array, solutions: Iterable[Solution]) -> Solution:
    """Σ share × weights over the sets."""
    window = design.filters[scale]
    weights = [solution.kept.alm for solution in solutions]
    # Twice the band limit keeps aliases out of it, and shows what it leaves out.
    finest = min(highest_coupled_lmax(window), 2 * design.weight_lmax)
    lmax = min(lmax_of(shares) + max(map(lmax_of, weights)), finest)
    grid = Grid(2 * max(lmax, lmax_of(shares)))
    pixels = grid.synthesise(shares)
    blend = np.zeros((*weights[0].shape[:2], (lmax + 1) ** 2))
    for index in np.ndindex(blend.shape[:2]):
        parts = zip(pixels, (of_set[index] for of_set in weights), strict=True)
        if terms := [share * grid.synthesise(alm) for share, alm in parts if alm.any()]:
            blend[index] = grid.analyse(np.asarray(sum(terms)), lmax)
    return band_limit(window, blend, design.weight_lmax, design.weight_tolerance)
