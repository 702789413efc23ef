"""The native backend: ILC weights of one scale from the channel maps."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from nilcps._errors import InputError
from nilcps._ilc import channel_sets
from nilcps._ilc.clusters import solve_clusters, tracer_of
from nilcps._ilc.covariance import KnownPixels, harmonic_covariance
from nilcps._ilc.design import Design
from nilcps._ilc.domains import Kinds, at_scale, in_all_channels, shared_products, solve_in_domain
from nilcps._ilc.patches import patch_of_products
from nilcps._ilc.solve import (
    SingularCovarianceError,
    cross_split_covariance,
    ilc_weights,
    with_gain_errors,
)
from nilcps._ilc.weights import Solution, band_limit, stacked
from nilcps._progress import progress
from nilcps._sky.component import SkyComponent
from nilcps._sphere.harmonics import constant
from nilcps._types import Array
from nilcps._warnings import warn

# Added to the diagonal of a singular covariance, relative to the mean variance.
_RIDGE = 1e-8
# Taking up to this share of the noise leaves a covariance far from singular, as a rule.
_SAFE_DEBIAS = 0.7


@dataclass
class _Solver:
    """The first kind of covariance is that of the maps. A second is the noise's, to subtract."""

    design: Design
    scale: int
    raises_eigenvalues: bool
    ridge: float = 0
    indefinite: list[float] = field(default_factory=list)

    def responses(self) -> list[Array]:
        """For each map, the preserved one and then the deprojected: (response, usable channel)."""
        design, usable = self.design, self.design.usable[self.scale]
        pairs = zip(design.preserved, design.deprojected(self.scale), strict=True)
        return [np.vstack(pair)[:, usable] for pair in pairs]

    def __call__(self, covariances: Array) -> Array:
        design, scale, covariance = self.design, self.scale, covariances[0]
        if self.ridge:
            covariance = covariance.copy()
            covariance[np.diag_indices(len(covariance))] += self.ridge
        if len(covariances) > 1:
            noise = design.noise_debias[scale] * covariances[1]
            if self.raises_eigenvalues:
                floor = design.local_modes(scale) ** -0.5
                covariance, bad = cross_split_covariance(covariance, noise, floor)
                self.indefinite += [float(np.mean(bad))]
            else:
                covariance = covariance - noise
        usable, by_map = design.usable[scale], self.responses()
        preserved, deprojected = np.array([r[0] for r in by_map]), [r[1:] for r in by_map]
        if design.gain_sigmas is None:
            return ilc_weights(covariance, preserved, deprojected)
        sigmas = design.gain_sigmas[usable]
        each = (
            ilc_weights(with_gain_errors(covariance, response, sigmas), response[None], [unwanted])
            for response, unwanted in zip(preserved, deprojected, strict=True)
        )
        return np.concatenate(list(each))


def solve_scale(design: Design, scale: int, channels: SkyComponent) -> Solution:
    """The weights of one scale, for a sky with one field for each channel."""
    return _solution(design, scale, channels).within(patch_of_products(design, scale))


def _solution(
    design: Design, scale: int, channels: SkyComponent, known: KnownPixels | None = None
) -> Solution:
    design = design.at(scale)
    if design.footprints is not None:
        return _over_channel_sets(design, scale, channels)
    tracer = tracer_of(design, scale, channels)
    kinds = [at_scale(design, scale, [channels.alm])]
    noise = channels.differences if design.noise is None else design.noise
    if design.noise_debias[scale] and noise is not None:
        kinds.append(at_scale(design, scale, noise))
    del channels, noise

    # A map's kernel follows from its number of constraints, so that it is as if solved alone.
    dof = design.dof(scale)
    batches = [np.flatnonzero(dof == count) for count in np.unique(dof)]
    products = (
        None
        if tracer is not None
        else shared_products(design, scale, kinds, {} if known is None else known)
    )
    solutions = [_solved(design.of_maps(maps), scale, kinds, tracer, products) for maps in batches]
    return in_all_channels(stacked(solutions, np.concatenate(batches)), design.usable[scale])


def _over_channel_sets(design: Design, scale: int, channels: SkyComponent) -> Solution:
    sets, known = channel_sets.sets_at(design, scale), KnownPixels()

    def solved(channel_set: channel_sets.ChannelSet) -> Solution:
        maps, designs = zip(*channel_sets.designs_of_maps(design, scale, channel_set), strict=True)
        return stacked(
            [_solution(of_maps, scale, channels, known) for of_maps in designs],
            np.concatenate(maps),
        )

    solutions = list(map(solved, sets))
    known.clear()
    return solutions[0] if len(sets) == 1 else channel_sets.blended(design, scale, sets, solutions)


def solve_all_scales(design: Design, channels: SkyComponent) -> Iterator[Solution]:
    for scale in progress(range(len(design.filters)), "weights"):
        yield solve_scale(design, scale, channels)


def _solved(
    design: Design, scale: int, kinds: Kinds, tracer: Array | None, products: Array | None
) -> Solution:
    """For maps that have as many constraints as each other."""
    solver = _Solver(design, scale, design.noise_debias[scale] > _SAFE_DEBIAS)
    channels = len(kinds[0][0].rows)

    def attempt() -> Solution:
        if not design.dof(scale).any():
            # The constraints leave no freedom, so any covariance gives the same weights.
            weights = constant(solver(np.eye(channels)[None]))
            return band_limit(design.filters[scale], weights, 0, design.weight_tolerance)
        if tracer is not None:
            return solve_clusters(design, scale, kinds, solver, tracer)
        return solve_in_domain(design, scale, kinds, solver, products=products)

    def solve() -> Solution:
        try:
            return attempt()
        except SingularCovarianceError:
            if len(kinds) == 1 or solver.raises_eigenvalues:
                raise
        solver.raises_eigenvalues = True
        return attempt()

    try:
        solution = solve()
    except SingularCovarianceError:
        if not design.tolerate_singular:
            raise InputError(
                f"components: the covariance of the channels is singular at scale {scale}, so some "
                "channel is empty or a combination of the others. Add noise (simulate: noise, with "
                "noise_uk_arcmin in each channel), remove a repeated channel, or give that scale "
                "more modes."
            ) from None
        warn(
            "The model's covariance is singular, so its weights remove all of its other "
            "components. Add noise to it, or set weights.from_data: true."
        )
        solver.ridge = _RIDGE * np.trace(harmonic_covariance(kinds[0][0])) / channels or 1.0
        solution = solve()
    if any(solver.indefinite):
        warn(
            "Without the noise, the covariance is not positive definite on %.2g%% of the sky at "
            "scale %d, where noise dominates. Its eigenvalues were raised to their sampling error.",
            100 * np.mean(solver.indefinite),
            scale,
        )
    return solution
