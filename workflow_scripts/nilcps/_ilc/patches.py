"""Where the covariances, the weights and the products of one scale need pixels."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nilcps._ilc.design import Design
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import support
from nilcps._sphere.patch import LARGEST_SKY_FRACTION, Patch

# This many σ of the kernel beyond a mask, the weights have become constant.
_KERNEL_MARGIN = 8
# This many of a scale's `Design.correlation_width` beyond a mask, its maps have all but ended.
_FILTER_MARGIN = 10
# Scales that end by here cost too little for any approximation.
_CHEAP_LMAX = 256


@dataclass(frozen=True)
class Extent:
    """Of the grids of a scale's covariances. Without a patch, they are the whole sphere's."""

    patch: Patch | None = None
    is_repeated: bool = False

    def grid(self, degree: int) -> Grid:
        return Grid(degree, self.patch, self.is_repeated)

    @property
    def copies(self) -> int:
        return self.patch.copies if self.patch and self.is_repeated else 1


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


def extent_of(design: Design, scale: int) -> Extent:
    """A covariance is its whole sky's far from its mask, so that alone leaves the weights exact."""
    around_maps = patch_of_maps(design, scale)
    if design.mask is None or design.mask.patch is None:
        return WHOLE_SPHERE
    around_mask = design.mask.patch.widened(_kernel_margin(design, scale))
    if around_maps is None:
        # Whole rings have the very pixels of the whole sphere.
        return Extent(_if_small(Patch(around_mask.north, around_mask.south)))
    return Extent(replace(around_maps, north=around_mask.north, south=around_mask.south), True)


def step_in_m(design: Design, scale: int) -> int:
    """The weights depend only on the m that are multiples of it. Sets of channels differ in it."""
    return extent_of(design, scale).copies if design.footprints is None else 1


def patch_of_products(design: Design, scale: int) -> Patch | None:
    """With footprints, weights differ so much that they would amplify the tails of its copies."""
    patch = patch_of_maps(design, scale)
    return patch if patch is None or design.footprints is None else Patch(patch.north, patch.south)


def _kernel_margin(design: Design, scale: int) -> float:
    """That of the widest kernel that any map or set of these channels can have."""
    dof = max(int(np.count_nonzero(design.usable[scale])) - 1, 1)
    return min(_KERNEL_MARGIN * design.kernel_width(scale, dof), math.pi)


def _if_small(patch: Patch) -> Patch | None:
    return patch if patch.sky_fraction <= LARGEST_SKY_FRACTION else None
