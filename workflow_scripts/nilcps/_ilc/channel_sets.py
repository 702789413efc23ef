"""Channels with different footprints: which of them occur together, and their blended weights.

Covariances that were averaged over different sky must never be mixed, because the CMB would no
longer cancel in them. So each set of channels has an ILC of its own, from the sky that the whole
set sees. Smooth shares that add up to 1 blend the sets. Each meets the constraints, so the blend
does too.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from nilcps._ilc.design import Design, fewest_modes, unmet_constraints
from nilcps._ilc.weights import Solution, band_limit, highest_coupled_lmax
from nilcps._sky.beams import heat_kernel
from nilcps._sphere import healpix
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import alm_size, constant, lmax_of, with_lmax
from nilcps._sphere.healpix_map import HealpixMap, MaskProduct
from nilcps._types import Array, BoolArray, IntArray

# A share is its region, smoothed by a Gaussian. The scale is correlated over this many of its σ.
_SIGMAS_PER_CORRELATION = 5
# A region starts this many σ inside its channels' tapers.
_MARGIN = 3
# A Gaussian is under 1e-3 at the first of these σ, and rounding at the second.
_LEAST_REACH, _REACH = 3.7, 7
_SPARE, _ROUNDING = 10, 1e-11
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
    widths = correlation / _SIGMAS_PER_CORRELATION, _LEAST_REACH / lmax
    width = max(*widths, design.least_margin / _MARGIN)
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
        labels = 2 * labels + row
        labels = (np.cumsum(np.bincount(labels) > 0) - 1)[labels]
    sets = []
    for region in (labels == label for label in range(labels.max() + 1)):
        present = rows[inside[:, region.argmax()]]
        channels = usable & np.isin(footprints.of_channels, [-1, *present])
        sets.append(ChannelSet(channels, region, np.all(footprints.depths[present] > 0, 0)))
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
        of_set = design_of_set(design, scale, each)
        is_slight = area < least or not has_modes(of_set, scale)
        if heirs and is_slight:
            heir = result[heirs[-1]]
            result[heirs[-1]] = replace(heir, region=heir.region | each.region)
        elif area:
            result.append(each)
    others = [_near_its_kept_sky(design, scale, each) for each in result[1:]]
    rest = ~reduce(np.logical_or, (each.region for each in others), np.zeros_like(kept))
    return [replace(result[0], region=rest), *others]


def _near_its_kept_sky(design: Design, scale: int, channel_set: ChannelSet) -> ChannelSet:
    """Further off, its share would only make work."""
    assert design.footprints is not None
    served = HealpixMap.of(channel_set.region * design.footprints.kept)
    if served.patch is None:
        return channel_set
    (pixels,), near = (
        np.nonzero(channel_set.region),
        served.patch.widened(2 * margin(design, scale)),
    )
    region = channel_set.region.copy()
    region[pixels] = near.holds(served.pixelisation.directions(pixels))
    return replace(channel_set, region=region)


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
        mask = MaskProduct.of_both(mask, design.mask)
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


def share_lmax(design: Design, scale: int) -> int:
    """Where its Gaussian has fallen far below the weights' tolerance."""
    sigmas = math.sqrt(-2 * math.log(max(design.weight_tolerance / _SPARE, _ROUNDING)))
    return min(
        math.ceil(sigmas / share_width(design, scale)), highest_coupled_lmax(design.filters[scale])
    )


def shares_of(design: Design, scale: int, sets: Sequence[ChannelSet]) -> Array:
    """Their a_ℓm, with shape (set, coefficient). They add up to 1."""
    lmax, width = share_lmax(design, scale), share_width(design, scale)
    shares = np.zeros((len(sets), alm_size(lmax)))
    for share, each in zip(shares[1:], sets[1:], strict=True):
        region = HealpixMap.of(each.region.astype(np.float64))
        # No coarser than the region's own pixels.
        grid = Grid(2 * max(lmax, region.pixelisation.lmax), region.patch)
        grid.add_analysis(share[None], grid.sampled(region.at)[None], heat_kernel(width, lmax))
    shares[0] = -shares[1:].sum(axis=0)
    shares[0, :1] += constant(np.array(1.0))
    return shares


def blended(
    design: Design, scale: int, sets: Sequence[ChannelSet], solutions: Iterable[Solution]
) -> Solution:
    """Σ share × weights over the sets: the first's weights, changed around each other's region."""
    window, shares = design.filters[scale], shares_of(design, scale, sets)
    first, *others = (solution.kept.alm for solution in solutions)
    reach = max(map(lmax_of, (first, *others)))
    # Twice the band limit keeps aliases out of it, and shows what it leaves out.
    finest = min(highest_coupled_lmax(window), 2 * design.weight_lmax)
    # The spectra of both factors fall as a Gaussian's, and so does their product's.
    lmax = min(math.ceil(math.hypot(lmax_of(shares), reach)), finest)
    blend = np.zeros((*first.shape[:2], alm_size(lmax)))
    blend[..., : first.shape[-1]] = first[..., : blend.shape[-1]]
    for each, share, weights in zip(sets[1:], shares[1:], others, strict=True):
        patch = HealpixMap.of(each.region.astype(np.float64)).patch
        grid = Grid(
            2 * max(lmax, lmax_of(shares)),
            patch and patch.widened(_REACH * share_width(design, scale)),
        )
        pixels = grid.synthesise(share)
        for index in np.ndindex(blend.shape[:2]):
            change = with_lmax(weights[index], reach) - with_lmax(first[index], reach)
            if change.any():
                changed = grid.synthesise(change[None])
                grid.add_analysis(blend[index][None], changed, np.ones(lmax + 1), times=pixels)
    return band_limit(window, blend, design.weight_lmax, design.weight_tolerance)
