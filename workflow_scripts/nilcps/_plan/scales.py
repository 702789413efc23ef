"""The band limits and the patches that the weights of each scale will have, at most."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nilcps._config.schema import Config
from nilcps._ilc.channel_sets import share_lmax
from nilcps._ilc.clusters import grid_lmax
from nilcps._ilc.design import Design, kernel_lmax
from nilcps._ilc.patches import patch_of_maps, patch_of_products
from nilcps._setup.setup import Setup
from nilcps._sphere.harmonics import support
from nilcps._sphere.patch import Patch

# Over the kernel's band limit: the weights' own, and that of the grid that resolves them.
_WEIGHT_REACH, _SOLVER_REACH = 1.5, 2.25
# The same at the edge of a mask, for each decade of weights.tolerance.
_MASKED_WEIGHT_REACH, _MASKED_SOLVER_REACH = 0.7, 1.0
# A patch's fade and the sets' blend leave this much of that.
_SOFTENED = 0.45
# The weights' band limit holds this much of the range in ℓ of the sets' shares.
_SHARE_REACH = 0.8
# About where a set's kernel is cut.
_SET_FLOOR = 1e-6


@dataclass(frozen=True)
class Scale:
    lmax: int
    channels: int
    kernel_lmax: int
    weight_lmax: int
    solver_lmax: int
    blend_lmax: int
    """That of the sum over channel sets, or 0 if there is one set."""
    around_maps: Patch | None
    of_products: Patch | None


def masks_covariances(config: Config) -> bool:
    return bool(config.mask or config.channel_masks) or config.ilc.weights_covariances


def scales_of(setup: Setup, design: Design) -> list[Scale]:
    """Of a design without maps."""
    is_whole = any(settings.whole_sphere for settings in setup.ilc_settings.values())
    if setup.config.weights.backend == "native" and not is_whole:
        design = replace(design, patch=setup.metadata.mask_patch)
    return [_scale(setup, design, n) for n in range(len(design.filters))]


def _scale(setup: Setup, design: Design, n: int) -> Scale:
    config, partial_channels = setup.config, setup.metadata.partial_channels
    lmax, around = len(support(design.filters[n])) - 1, patch_of_maps(design, n)
    highest, finest = (min(factor * design.weight_lmax, 2 * lmax) for factor in (1, 2))
    lacking = np.count_nonzero(np.isin(config.channel_names, partial_channels) & design.usable[n])

    is_given = design.regions is not None or config.weights.backend != "native"
    kernel = outer = design.weight_lmax * is_given
    if design.domain == "needlet" and design.mode_count(n):
        dof, floor = max(int(design.dof(n).min() - lacking), 1), _SET_FLOOR * bool(lacking)
        kernel = min(design.kernel_reach(n, dof, floor), 2 * lmax)
        outer = min(kernel_lmax(design.kernel_width(n, dof), floor), 2 * lmax)
    # A mask's edge is as sharp as the outer kernel, and not as any hole in that.
    edge = outer * _decades_at_the_edge(config, design, around)
    weight = min(max(_MASKED_WEIGHT_REACH * edge, _WEIGHT_REACH * kernel), highest)
    solver = max(min(max(_MASKED_SOLVER_REACH * edge, _SOLVER_REACH * kernel), finest), kernel)
    blend = 0.0
    if lacking:
        shares = share_lmax(design, n)
        blend = min(math.hypot(shares, weight), finest)
        weight = min(max(_SHARE_REACH * shares, weight / _WEIGHT_REACH), highest)
    if design.cluster_count(n):
        kernel, weight, solver = 0, highest, grid_lmax(design, n)

    products = patch_of_products(design, n)
    if partial_channels and around:
        products = Patch(around.north, around.south)
    limits = kernel, round(weight), round(solver), round(blend)
    return Scale(lmax, int(design.usable[n].sum()), *limits, around, products)


def _decades_at_the_edge(config: Config, design: Design, around_maps: Patch | None) -> float:
    if not masks_covariances(config):
        return 0
    decades = max(-math.log10(max(design.weight_tolerance, 1e-16)), 3)
    is_soft = not config.ilc.weights_covariances and (around_maps or not config.mask)
    return _SOFTENED * decades if is_soft else decades
