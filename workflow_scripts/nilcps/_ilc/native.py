"""The native backend: ILC weights of one scale from the channel maps."""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from nilcps._errors import InputError
from nilcps._ilc.covariance import harmonic_covariance, local_covariance, region_covariance
from nilcps._ilc.design import Design
from nilcps._ilc.solve import SingularCovarianceError, cross_split_covariance, ilc_weights
from nilcps._ilc.weights import (
    ScaleWeights,
    Solution,
    band_limit,
    band_limit_maps,
    highest_coupled_lmax,
    tails,
)
from nilcps._progress import progress
from nilcps._sky.component import SkyComponent
from nilcps._sphere import healpix
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import (
    constant,
    field_size,
    filtered,
    fluctuation,
    lmax_of,
    support,
)
from nilcps._types import Array, BoolArray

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
# Added to the diagonal of a singular covariance, relative to the mean variance.
_RIDGE = 1e-8

_log = logging.getLogger(__name__)


@dataclass
class _Solver:
    """From covariances to weights (p, usable channel, *pixels).

    Covariances have shape (kind, channel, channel, *pixels). The first kind is that of the
    maps. A second is that of the splits' differences, to be subtracted.
    """

    preserved: Array
    deprojected: Array
    sampling_error: float
    ridge: float = 0
    indefinite: list[float] = field(default_factory=list)

    def __call__(self, covariances: Array) -> Array:
        covariance = covariances[0]
        if self.ridge:
            covariance = covariance.copy()
            covariance[np.diag_indices(len(covariance))] += self.ridge
        if len(covariances) > 1:
            covariance, bad = cross_split_covariance(
                covariance, covariances[1], self.sampling_error
            )
            self.indefinite += [float(np.mean(bad))]
        return ilc_weights(covariance, self.preserved, self.deprojected)


def solve_scale(design: Design, scale: int, sky: SkyComponent) -> Solution:
    """The weights of one scale, for a sky with one field for each channel."""
    window, usable = design.filters[scale], np.flatnonzero(design.usable[scale])
    parts = [sky, *(sky.nulls() if design.cross_split else [])]
    fields = np.empty((len(parts), len(usable), field_size(len(support(window)) - 1)))
    for at, channel in np.ndindex(fields.shape[:2]):
        fields[at, channel] = filtered(parts[at].fields[usable[channel]], support(window))
    del sky, parts

    # A Gaussian kernel of width σ averages over a fraction σ² of the sky's modes.
    share = min(design.kernel_width(scale) ** 2, 1) if design.domain == "needlet" else 1
    solver = _Solver(
        design.preserved[:, usable],
        design.deprojected[scale][:, usable],
        sampling_error=1 / math.sqrt(share * design.mode_count(scale)),
    )
    try:
        solution = _solve(design, scale, fields, solver)
    except SingularCovarianceError:
        if not design.tolerate_singular:
            raise InputError(
                f"components: the covariance of the channels is singular at scale {scale}, so some "
                "channel is empty or a combination of the others. Add noise (simulate: noise, with "
                "noise_uk_arcmin in each channel), remove a repeated channel, or give that scale "
                "more modes."
            ) from None
        _log.warning(
            "The model's covariance is singular, so its weights remove all of its other "
            "components. Add noise to it, or set weights.from_data: true."
        )
        solver.ridge = _RIDGE * np.trace(harmonic_covariance(fields[0])) / len(usable) or 1.0
        solution = _solve(design, scale, fields, solver)
    if any(solver.indefinite):
        _log.warning(
            "The cross-split covariance is not positive definite on %.2g%% of the sky at scale %d, "
            "where noise dominates. Its eigenvalues were raised to their sampling error.",
            100 * np.mean(solver.indefinite),
            scale,
        )

    def in_all_channels(weights: Array) -> Array:
        full = np.zeros((*design.preserved.shape, weights.shape[-1]), dtype=weights.dtype)
        full[:, usable] = weights
        return full

    kept = ScaleWeights(window, in_all_channels(solution.kept.fields))
    return Solution(kept, in_all_channels(solution.discarded))


def solve_all_scales(design: Design, sky: SkyComponent) -> Iterator[Solution]:
    for scale in progress(range(len(design.filters)), "weights"):
        yield solve_scale(design, scale, sky)


def _solve(design: Design, scale: int, fields: Array, solver: _Solver) -> Solution:
    channels = fields.shape[1]
    if channels == 1 + len(solver.deprojected):
        # The constraints leave no freedom, so any covariance gives the same weights.
        weights = constant(solver(np.eye(channels)[None]))
    elif design.domain == "needlet":
        weights = _needlet_weights(design, scale, fields, solver)
    elif design.domain == "harmonic":
        weights = constant(solver(_of_each_kind(harmonic_covariance, fields)))
    elif design.regions is None and design.mask is None:
        weights = constant(solver(_of_each_kind(harmonic_covariance, fluctuation(fields))))
    else:
        return _region_weights(design, fields, solver)
    return band_limit(design.filters[scale], weights, design.weight_lmax, design.weight_tolerance)


def _of_each_kind(covariance: Callable[[Array], Array], parts: Array) -> Array:
    """The covariance of the mean of the splits, and the average of those of their differences."""
    if len(parts) == 1:
        return covariance(parts[0])[None]
    return np.array([covariance(parts[0]), sum(map(covariance, parts[1:])) / (len(parts) - 1)])


def _needlet_weights(design: Design, scale: int, fields: Array, solver: _Solver) -> Array:
    """Solve on the coarsest grid that resolves the weights.

    The covariance is band-limited by the kernel, but the weights are a non-linear function of it.
    """
    kernel = design.kernel_width(scale), design.centre_width(scale), design.mask, design.blend
    covariances = _of_each_kind(lambda part: local_covariance(part, *kernel), fields)
    # Twice the band limit keeps aliases out of it, and shows what it leaves out.
    finest = min(highest_coupled_lmax(design.filters[scale]), 2 * design.weight_lmax)
    finest = max(finest, lmax_of(covariances), _COARSEST_LMAX)
    lmax = max(lmax_of(covariances), _COARSEST_LMAX)
    if lmax > _COSTLY_LMAX and design.weight_tolerance <= _TIGHT_TOLERANCE:
        lmax = min(round(_USUAL_REFINEMENT * lmax), finest)
    while True:
        solver.indefinite.clear()
        weights = _solve_on_grid(covariances, solver, lmax)
        tail = tails(weights)[: int(_RESOLVED_FRACTION * lmax) + 2]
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


def _solve_on_grid(covariances: Array, solver: _Solver, lmax: int) -> Array:
    grid = Grid(2 * lmax)
    pairs = grid.synthesise(covariances).reshape(*covariances.shape[:2], -1)
    rows, columns = np.tril_indices(solver.preserved.shape[1])
    symmetric = np.zeros((rows[-1] + 1,) * 2, dtype=np.intp)
    symmetric[rows, columns] = symmetric[columns, rows] = np.arange(len(rows))
    weights = np.empty((*solver.preserved.shape, pairs.shape[-1]))
    for start in range(0, pairs.shape[-1], _PIXELS_PER_BLOCK):
        block = slice(start, start + _PIXELS_PER_BLOCK)
        weights[..., block] = solver(pairs[..., block][:, symmetric])
    del pairs
    return grid.analyse(weights.reshape(*weights.shape[:2], *grid.shape), lmax)


def _region_weights(design: Design, fields: Array, solver: _Solver) -> Solution:
    """One set of weights in each region. A region that is wholly masked gets the whole sky's."""
    templates = [pixels for pixels in (design.regions, design.mask) if pixels is not None]
    highest = max(lmax_of(fields), design.weight_lmax)
    nside = max(healpix.lowest_nside(3 * highest // 2), *map(healpix.nside_of, templates))
    maps = np.array([[healpix.to_map(one, nside) for one in part] for part in fields])
    mask = np.ones(maps.shape[-1]) if design.mask is None else healpix.regrid(design.mask, nside)

    def solved(inside: BoolArray | slice) -> Array:
        covariances = _of_each_kind(lambda m: region_covariance(m, mask[inside]), maps[..., inside])
        return solver(covariances)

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
