"""Weights from covariances, in each pixel or region of a domain. A `Solver` says what they are."""

import logging
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol, TypeVar, runtime_checkable

import numpy as np

from nilcps._errors import InputError
from nilcps._ilc.covariance import (
    FilteredMaps,
    KnownPixels,
    averaging,
    harmonic_covariance,
    local_products,
    plain_products,
    region_covariance,
)
from nilcps._ilc.design import Design, kernel_lmax
from nilcps._ilc.patches import Extent, extent_of, masked_degree
from nilcps._ilc.solve import SingularCovarianceError
from nilcps._ilc.weights import (
    ScaleWeights,
    Solution,
    band_limit,
    band_limit_maps,
    highest_coupled_lmax,
    tails,
)
from nilcps._sky.beams import heat_kernel
from nilcps._sky.dipole import DipoleFit
from nilcps._sphere import healpix
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import alm_size, constant, fluctuation, lmax_of, mean, power, support
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._types import Array, BoolArray

T = TypeVar("T")
Solver = Callable[[Array], Array]
"""From covariances (kind, channel, channel, *pixels) to weights (p, channel, *pixels)."""


@runtime_checkable
class ConstrainedSolver(Protocol):
    def responses(self) -> list[Array]:
        """For each map, those that its weights are constrained by: (response, channel)."""


Kinds = Sequence[Sequence[FilteredMaps]]
"""For each kind of covariance, the sets of maps that it averages."""

# Weights count as resolved on a grid once the top of its spectrum holds less than the tolerance.
_RESOLVED_FRACTION = 0.8
# A grid grows by a factor in this range, and by a little more than it seems to need.
_REFINEMENTS, _SPARE = (1.25, 2.5), 1.08
_ROUNDING = 1e-16
_COARSEST_LMAX = 16
# So tight a tolerance takes this much refinement. A costly grid gets it without a trial.
_TIGHT_TOLERANCE, _USUAL_REFINEMENT, _COSTLY_LMAX = 1e-8, 2.25, 512
# Small blocks of pixels keep the solver's arrays in the processor's cache.
_PIXELS_PER_BLOCK = 8192
# Fine enough to recognise a mask.
_DIPOLE_NSIDE = 64
# The share of kept sky that a kernel sees from 3σ beyond a straight edge.
_NEAR_THE_MASK = 1e-3
_BELOW_THE_BLEND = 1e-2

_log = logging.getLogger(__name__)


def at_scale(design: Design, scale: int, map_sets: Sequence[Array] | Array) -> list[FilteredMaps]:
    """Of sets of a_ℓm with a row for each channel, the filtered rows of the usable channels."""
    window, usable = support(design.filters[scale]), np.flatnonzero(design.usable[scale])
    sets = [FilteredMaps([alm[channel] for channel in usable], window) for alm in map_sets]
    if not design.drops_dipole(scale):
        return sets
    alm = np.array([maps.alm() for maps in sets])
    _remove_dipoles(alm, design.mask)
    return list(map(FilteredMaps.of, alm))


def _remove_dipoles(alm: Array, mask: HealpixMap | None) -> None:
    """Those that a fit on other sky has left.

    They hold that fit's error, which has no component's spectrum and lines up with the Galaxy. The
    ILC would spend its weights on cancelling these few modes.
    """
    nside = max(healpix.lowest_nside(lmax_of(alm)), _DIPOLE_NSIDE)
    fit = DipoleFit([] if mask is None else [mask.regridded(nside)])
    for index in np.ndindex(alm.shape[:2]):
        fit.removed_from_alm(alm[index][None])


def in_all_channels(solution: Solution, usable: BoolArray, axis: int = 1) -> Solution:
    """With zeros for the channels that the scale does not use."""

    if usable.all():
        return solution

    def padded(weights: Array) -> Array:
        shape = list(weights.shape)
        shape[axis] = len(usable)
        whole = np.zeros(shape, dtype=weights.dtype)
        whole.swapaxes(0, axis)[usable] = weights.swapaxes(0, axis)
        return whole

    kept = ScaleWeights(solution.kept.window, padded(solution.kept.alm))
    return Solution(kept, padded(solution.discarded))


def of_each_kind(covariance: Callable[[T], Array], kinds: Sequence[Sequence[T]]) -> Array:
    if len(kinds) == len(kinds[0]) == 1:
        return covariance(kinds[0][0])[None]
    return np.array([sum(map(covariance, map_sets)) / len(map_sets) for map_sets in kinds])


def solve_pairs(pairs: Array, solver: Solver) -> Array:
    """From covariances (kind, pair, pixel), with the pairs of ``numpy.tril_indices``."""
    rows, columns = np.tril_indices(math.isqrt(2 * pairs.shape[1]))
    symmetric = np.zeros((rows[-1] + 1,) * 2, dtype=np.intp)
    symmetric[rows, columns] = symmetric[columns, rows] = np.arange(len(rows))
    weights = np.zeros(0)
    for start in range(0, pairs.shape[-1], _PIXELS_PER_BLOCK):
        block = slice(start, start + _PIXELS_PER_BLOCK)
        solved = solver(pairs[..., block][:, symmetric])
        if not start:
            weights = np.empty((*solved.shape[:2], pairs.shape[-1]))
        weights[..., block] = solved
    return weights


def shared_products(design: Design, scale: int, kinds: Kinds, known: KnownPixels) -> Array | None:
    """The channels' products, for maps with any number of constraints, or None if they differ.

    They differ only by the local means, which a scale lacks if it starts beyond every kernel.
    Under the mask of the inputs, its edges leave such means, and pyilc subtracts them.
    """
    is_wanted = design.is_of_a_set or (design.mask is None and np.ptp(design.dof(scale)) > 0)
    if design.domain != "needlet" or not is_wanted or not design.dof(scale).any():
        return None
    if design.filters[scale, : kernel_lmax(design.kernel_width(scale, dof=1)) + 1].any():
        return None
    # The grid of the narrowest kernel, so that a map is as if solved alone.
    lmax, reach = kinds[0][0].lmax, design.kernel_reach(scale, dof=1)
    degree = 2 * lmax + min(reach, 2 * lmax) if design.mask is None else masked_degree(lmax, reach)
    grid = extent_of(design, scale, reach).grid_of_maps(degree)
    needed = _needed_reach(design, scale, max(int(design.dof(scale).min()), 1))
    needed = min(needed, 2 * lmax) if design.mask is None else needed
    return of_each_kind(lambda maps: plain_products(maps, design.mask, grid, needed, known), kinds)


def _needed_reach(design: Design, scale: int, dof: int | None = None) -> int:
    """A set's blend hides the ringing of a kernel that is cut well before it is rounding."""
    if not design.is_of_a_set:
        return design.kernel_reach(scale, dof)
    floor = _BELOW_THE_BLEND * design.blend * design.kernel_width(scale, dof) ** 2 / 2
    return design.kernel_reach(scale, dof, floor)


def solve_in_domain(
    design: Design,
    scale: int,
    kinds: Kinds,
    solver: Solver,
    grid_lmax: int | None = None,
    products: Array | None = None,
) -> Solution:
    """The weights of the usable channels. Without ``grid_lmax``, a needlet ILC finds its own.

    ``products`` are any `shared_products`.
    """
    if design.domain == "needlet":
        weights = _local_weights(design, scale, kinds, solver, grid_lmax, products)
    elif design.domain == "harmonic":
        weights = constant(solver(of_each_kind(harmonic_covariance, kinds)))
    elif design.regions is None and design.mask is None:
        no_mean = fluctuation(np.ones(kinds[0][0].lmax + 1))
        centred = [[maps.times(no_mean) for maps in map_sets] for map_sets in kinds]
        weights = constant(solver(of_each_kind(harmonic_covariance, centred)))
    else:
        return _region_weights(design, kinds, solver)
    return band_limit(design.filters[scale], weights, design.weight_lmax, design.weight_tolerance)


def _local_weights(
    design: Design,
    scale: int,
    kinds: Kinds,
    solver: Solver,
    grid_lmax: int | None,
    products: Array | None,
) -> Array:
    sigma, reach = design.kernel_width(scale), design.kernel_reach(scale)
    extent = extent_of(design, scale, reach if products is None else design.kernel_reach(scale, 1))
    if products is None:
        local = partial(local_products, sigma=sigma, reach=reach, mask=design.mask, extent=extent)
        products = of_each_kind(local, kinds)
    # Each copy of a patch adds to the whole sky's covariance.
    kernel = averaging(sigma, design.centre_width(scale), design.blend / extent.copies)
    reach = min(_needed_reach(design, scale), lmax_of(products))
    on_grid = partial(_solve_on_grid, design, scale, extent, products, kernel[: reach + 1], solver)
    if grid_lmax is None:
        return _refined(design, scale, reach, on_grid)
    return on_grid(max(grid_lmax, reach))


def _refined(design: Design, scale: int, reach: int, on_grid: Callable[[int], Array]) -> Array:
    """Solve on the coarsest grid that resolves the weights.

    The covariance ends at ``reach``, but the weights are a non-linear function of it.
    """
    # Twice the band limit keeps aliases out of it, and shows what it leaves out.
    finest = min(highest_coupled_lmax(design.filters[scale]), 2 * design.weight_lmax)
    finest = max(finest, reach, _COARSEST_LMAX)
    lmax = max(reach, _COARSEST_LMAX)
    if lmax > _COSTLY_LMAX and design.weight_tolerance <= _TIGHT_TOLERANCE:
        lmax = min(round(_USUAL_REFINEMENT * lmax), finest)
    while True:
        weights = on_grid(lmax)
        tail = tails(power(weights))[: int(_RESOLVED_FRACTION * lmax) + 2]
        if tail[-1] <= design.weight_tolerance or lmax == finest:
            _log.info("solved on a grid for ℓ ≤ %d", lmax)
            return weights
        del weights
        lmax = min(round(_refinement(tail, design.weight_tolerance) * lmax), finest)


def _refinement(tail: Array, tolerance: float) -> float:
    """By how much a grid must grow, if the tail goes on falling exponentially, as at its end."""
    fall = math.log(tail[len(tail) * 2 // 3] / tail[-1])
    thirds = math.log(tail[-1] / max(tolerance, _ROUNDING)) / max(fall, _ROUNDING)
    return float(np.clip(_SPARE * (1 + thirds / 3), *_REFINEMENTS))


def _solve_on_grid(
    design: Design,
    scale: int,
    extent: Extent,
    products: Array,
    kernel: Array,
    solver: Solver,
    lmax: int,
) -> Array:
    grid = extent.grid(2 * lmax)
    weights = solve_pairs(
        grid.synthesise(products, kernel).reshape(*products.shape[:2], -1), solver
    )
    weights = weights.reshape(*weights.shape[:2], *grid.shape)
    if extent.patch is None:
        return grid.analyse(weights, lmax)
    beyond = solve_pairs(design.blend * kernel[0] * mean(products)[..., None], solver)
    weights -= beyond[..., None]
    if extent.fades:
        weights *= _fade(design, scale, grid)
    alm = _analysed(weights, extent.grid(2 * lmax, repeated=False), lmax, solver)
    alm[..., :1] += constant(beyond[..., 0])
    return alm


def _analysed(changes: Array, grid: Grid, lmax: int, solver: Solver) -> Array:
    """Of differences between weights. Each constraint leaves one map fewer to transform."""
    if not isinstance(solver, ConstrainedSolver):
        return grid.analyse(changes, lmax)
    alm = np.empty((*changes.shape[:2], alm_size(lmax)))
    for of_map, pixels, responses in zip(alm, changes, solver.responses(), strict=True):
        # In these units, no channel's rounding swamps another's weight.
        scaled = responses / np.abs(responses).max(axis=1, keepdims=True)
        units = np.where(scaled.any(axis=0), np.abs(scaled).max(axis=0), 1)
        free = np.linalg.svd(scaled / units)[2][len(responses) :]
        independent = grid.analyse(np.tensordot(free * units, pixels, 1), lmax)
        np.matmul((free / units).T, independent, out=of_map)
    return alm


def _fade(design: Design, scale: int, grid: Grid) -> Array:
    """1 on the kept sky, and 0 some σ beyond it.

    Out there, the weights turn abruptly into those of the whole patch. That multiplies nothing,
    and would double their band limit.
    """
    assert design.mask is not None
    sigma = design.kernel_width(scale)
    kernel = heat_kernel(sigma, kernel_lmax(sigma))

    def smooth(pixels: Array) -> Array:
        return grid.synthesise(grid.analyse(pixels, len(kernel) - 1), kernel)

    coverage = smooth(np.ceil(grid.sampled(design.mask.at)))
    return smooth((coverage > _NEAR_THE_MASK).astype(np.float64))


def _region_weights(design: Design, kinds: Kinds, solver: Solver) -> Solution:
    """One set of weights in each region. A region that is wholly masked gets the whole sky's."""
    nsides = [] if design.regions is None else [healpix.nside_of(design.regions)]
    nsides += [] if design.mask is None else [design.mask.nside]
    highest = max(kinds[0][0].lmax, design.weight_lmax)
    nside = max(healpix.lowest_nside(3 * highest // 2), *nsides)
    maps = [
        np.array([[healpix.to_map(component, nside) for component in each.alm()] for each in kind])
        for kind in kinds
    ]
    mask = np.ones(12 * nside**2) if design.mask is None else design.mask.on(Healpix(nside))

    def solved(inside: BoolArray | slice) -> Array:
        in_region = [list(map_sets[..., inside]) for map_sets in maps]
        return solver(
            of_each_kind(lambda pixels: region_covariance(pixels, mask[inside]), in_region)
        )

    whole_sky = solved(slice(None))
    limits = design.weight_lmax, design.weight_tolerance
    if design.regions is None:
        return band_limit(design.filters[0], constant(whole_sky), *limits)

    labels = healpix.regrid(design.regions, nside)
    weights = np.repeat(whole_sky[..., None], len(labels), axis=-1)
    for label in np.unique(labels[mask > 0]):
        inside = labels == label
        try:
            weights[..., inside] = solved(inside)[..., None]
        except SingularCovarianceError:
            raise InputError(
                f"ilc.regions: the covariance is singular in region {label:g}, which has "
                f"{np.count_nonzero(mask[inside])} usable pixels. Merge it with a neighbour."
            ) from None
    return band_limit_maps(design.filters[0], weights, *limits)
