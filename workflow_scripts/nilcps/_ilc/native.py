"""The native backend: ILC weights of one scale from the channel maps."""

import logging
from collections.abc import Callable

import numpy as np

from nilcps._errors import InputError
from nilcps._ilc.covariance import harmonic_covariance, local_covariance, region_covariance
from nilcps._ilc.design import Design
from nilcps._ilc.solve import SingularCovarianceError, ilc_weights
from nilcps._ilc.weights import (
    ScaleWeights,
    Solution,
    band_limit,
    band_limit_maps,
    highest_coupled_lmax,
    needed_lmax,
)
from nilcps._progress import progress
from nilcps._sphere import healpix
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import constant, filtered, fluctuation, lmax_of, support
from nilcps._types import Array

Solver = Callable[[Array], Array]
"""From a covariance (channel, channel, *pixels) to weights (p, all channels, *pixels)."""

# Weights count as resolved on a grid once the top of its spectrum holds less than the tolerance.
_RESOLVED_FRACTION = 0.8
_REFINEMENT = 1.5
_COARSEST_LMAX = 16
# Small blocks of pixels keep the solver's arrays in the processor's cache.
_PIXELS_PER_BLOCK = 8192

_log = logging.getLogger(__name__)


def solve_scale(design: Design, scale: int, channels: Array) -> Solution:
    """The weights of one scale, for channel fields at the common beam."""
    window, usable = design.filters[scale], design.usable[scale]
    fields = filtered(channels, support(window))[usable]

    def solver(covariance: Array) -> Array:
        weights = np.zeros((*design.preserved.shape, *covariance.shape[2:]))
        weights[:, usable] = ilc_weights(
            covariance, design.preserved[:, usable], design.deprojected[scale][:, usable]
        )
        return weights

    try:
        if design.domain == "needlet":
            weights = _needlet_weights(design, scale, fields, solver)
        elif design.domain == "harmonic":
            weights = constant(solver(harmonic_covariance(fields)))
        elif design.regions is None and design.mask is None:
            weights = constant(solver(harmonic_covariance(fluctuation(fields))))
        else:
            return _region_weights(design, fields, solver)
    except SingularCovarianceError:
        raise InputError(
            f"components: the covariance of the channels is singular at scale {scale}, so some "
            "channel is empty or a combination of the others. Add noise (simulate: noise, with "
            "noise_uk_arcmin in each channel), remove a repeated channel, or give that scale "
            "more modes."
        ) from None
    return band_limit(window, weights, design.weight_lmax, design.weight_tolerance)


def solve_all_scales(design: Design, channels: Array) -> list[ScaleWeights]:
    scales = range(len(design.filters))
    return [solve_scale(design, scale, channels).kept for scale in progress(scales, "weights")]


def _needlet_weights(design: Design, scale: int, fields: Array, solver: Solver) -> Array:
    """Solve on the coarsest grid that resolves the weights.

    The covariance is band-limited by the kernel, but the weights are a non-linear function of it.
    """
    covariance = local_covariance(fields, design.kernel_width(scale), design.mask)
    # Twice the band limit keeps aliases out of it, and shows what it leaves out.
    finest = min(highest_coupled_lmax(design.filters[scale]), 2 * design.weight_lmax)
    finest = max(finest, lmax_of(covariance), _COARSEST_LMAX)
    lmax = max(lmax_of(covariance), _COARSEST_LMAX)
    while True:
        weights = _solve_on_grid(covariance, solver, lmax)
        resolved = needed_lmax(weights, design.weight_tolerance) <= _RESOLVED_FRACTION * lmax
        if resolved or lmax == finest:
            _log.info("solved on a grid for ℓ ≤ %d", lmax)
            return weights
        lmax = min(round(_REFINEMENT * lmax), finest)


def _solve_on_grid(covariance: Array, solver: Solver, lmax: int) -> Array:
    grid = Grid(2 * lmax)
    rows, columns = np.tril_indices(len(covariance))
    pairs = grid.synthesise(covariance[rows, columns]).reshape(len(rows), -1)
    symmetric = np.zeros(covariance.shape[:2], dtype=np.intp)
    symmetric[rows, columns] = np.arange(len(rows))
    blocks = [
        solver(pairs[symmetric, start : start + _PIXELS_PER_BLOCK])
        for start in range(0, pairs.shape[-1], _PIXELS_PER_BLOCK)
    ]
    del pairs
    weights = np.concatenate(blocks, axis=-1)
    return grid.analyse(weights.reshape(*weights.shape[:2], *grid.shape), lmax)


def _region_weights(design: Design, fields: Array, solver: Solver) -> Solution:
    """One set of weights in each region. A region that is wholly masked gets the whole sky's."""
    templates = [pixels for pixels in (design.regions, design.mask) if pixels is not None]
    highest = max(lmax_of(fields), design.weight_lmax)
    nside = max(healpix.lowest_nside(3 * highest // 2), *map(healpix.nside_of, templates))
    maps = np.array([healpix.to_map(field, nside) for field in fields])
    mask = np.ones(maps.shape[1]) if design.mask is None else healpix.regrid(design.mask, nside)
    whole_sky = solver(region_covariance(maps, mask))
    limits = design.weight_lmax, design.weight_tolerance
    if design.regions is None:
        return band_limit(design.filters[0], constant(whole_sky), *limits)

    labels = healpix.regrid(design.regions, nside)
    weights = np.repeat(whole_sky[..., None], len(labels), axis=-1)
    for label in np.unique(labels[mask > 0]):
        inside = labels == label
        try:
            solved = solver(region_covariance(maps[:, inside], mask[inside]))
        except SingularCovarianceError:
            raise InputError(
                f"ilc.regions: the covariance is singular in region {label:g}, which has "
                f"{np.count_nonzero(mask[inside])} usable pixels. Merge it with a neighbour."
            ) from None
        weights[..., inside] = solved[..., None]
    return band_limit_maps(design.filters[0], weights, *limits)
