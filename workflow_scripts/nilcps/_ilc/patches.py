"""Where the covariances, the weights and the products of one scale need pixels."""

import math
from dataclasses import dataclass

import numpy as np

from nilcps._ilc.design import Design
from nilcps._sphere.grid import Grid, ring_length
from nilcps._sphere.harmonics import support
from nilcps._sphere.patch import LARGEST_SKY_FRACTION, Patch

# This many σ of the kernel beyond a mask, the weights have become constant.
_KERNEL_MARGIN = 8
# This many of a scale's `Design.correlation_width` beyond a mask, its maps have all but ended.
_FILTER_MARGIN = 10
# And this many beyond it, their product with the weights' fluctuations no longer counts.
_RING_MARGIN = 4
_WHOLE = Patch(0, math.pi)
# Scales that end by here cost too little for any approximation.
_CHEAP_LMAX = 256
# Large scales need few pixels, but a mask needs some to be recognisable.
_LOWEST_MASKED_DEGREE = 256


@dataclass(frozen=True)
class Extent:
    """Of the grids of a scale's covariances. Without a patch, they are the whole sphere's."""

    patch: Patch | None = None
    copies: int = 1
    """Of the patch, around the poles."""
    fades: bool = False
    """Whether the weights may be changed where the maps are 0."""
    masked: Patch | None = None
    """The rings of it that the mask keeps. The maps are multiplied only there."""

    def grid(self, degree: int, repeated: bool = True) -> Grid:
        return Grid(degree, self.patch, self.copies, repeated)

    def grid_of_maps(self, degree: int) -> Grid:
        return Grid(degree, self.masked, self.copies, repeated=True)


WHOLE_SPHERE = Extent()


def patch_of_maps(design: Design, scale: int) -> Patch | None:
    """Beyond it, the scale's filtered maps are negligible. None if that saves little."""
    window = design.filters[scale]
    if design.patch is None or design.domain != "needlet" or design.cluster_count(scale):
        return None
    if window[0] or len(support(window)) - 1 <= _CHEAP_LMAX:
        return None
    margins = _kernel_margin(design, scale), _FILTER_MARGIN * design.correlation_width(scale)
    return _if_small(design.patch.widened(max(margins)))


def masked_degree(lmax: int, reach: int) -> int:
    """Of the grid on which masked maps are multiplied, for a covariance up to ``reach``."""
    return max(2 * lmax + reach, 2 * reach, _LOWEST_MASKED_DEGREE)


def extent_of(design: Design, scale: int, reach: int) -> Extent:
    """Of a covariance up to ``reach``. Far from its mask, it is constant."""
    around_maps = patch_of_maps(design, scale)
    if design.mask is None or design.mask.patch is None:
        return WHOLE_SPHERE
    mask = design.mask.patch
    around_mask = mask.widened(_kernel_margin(design, scale))
    if around_maps is None:
        return Extent(_if_small(_WHOLE.on_rings_of(around_mask)), masked=_WHOLE.on_rings_of(mask))
    # With the whole sphere's own pixels, the mask's edges and holes are sampled as they are there.
    length = ring_length(masked_degree(len(support(design.filters[scale])) - 1, reach))
    copies = max(n for n in range(1, around_maps.copies + 1) if length % n == 0)
    patch, masked = map(around_maps.on_rings_of, (around_mask, mask))
    return Extent(patch, copies, design.mask_is_the_maps, masked)


def step_in_m(design: Design, scale: int) -> int:
    """The weights depend only on the m that are multiples of it."""
    if design.footprints is not None or design.domain != "needlet":
        return 1
    reaches = (design.kernel_reach(scale, max(dof, 1)) for dof in design.dof(scale).tolist())
    return math.gcd(*(extent_of(design, scale, reach).copies for reach in reaches))


def patch_of_products(design: Design, scale: int) -> Patch | None:
    """It is as wide as keeps its copies apart, and only as high as the maps reach."""
    if (patch := patch_of_maps(design, scale)) is None or design.patch is None:
        return None
    if design.footprints is not None:
        # The weights differ so much that they would amplify the tails of its copies.
        return _WHOLE.on_rings_of(patch)
    return patch.on_rings_of(design.patch.widened(_RING_MARGIN * design.correlation_width(scale)))


def _kernel_margin(design: Design, scale: int) -> float:
    """That of the widest kernel that any map or set of these channels can have."""
    dof = max(int(np.count_nonzero(design.usable[scale])) - 1, 1)
    return min(_KERNEL_MARGIN * design.kernel_width(scale, dof), math.pi)


def _if_small(patch: Patch) -> Patch | None:
    return patch if patch.sky_fraction <= LARGEST_SKY_FRACTION else None
