"""One field of a sky through its own GNILC weights."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nilcps._ilc.design import Design
from nilcps._ilc.direct import propagate
from nilcps._ilc.gnilc import nuisance_simulations, solve_gnilc
from nilcps._ilc.truncation import lost_power
from nilcps._ilc.weights import Solution
from nilcps._pipeline.weights import Weights
from nilcps._pipeline.workspace import Workspace, estimator_of
from nilcps._progress import progress
from nilcps._sky.component import Components, SkyComponent, as_components, channels_of
from nilcps._spectra.bandpowers import AUTO, Bandpowers, best_estimate, under_mask
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import fit_length
from nilcps._types import Array

# Maps of GNILC's modes are smooth, and need no finer pixels than these.
_MODES_NSIDE = 128


@dataclass(frozen=True)
class Separated:
    """Arrays of maps end in the axes (channel, coefficient)."""

    maps: Array
    differences: Array | None
    """Of the splits."""
    nuisance: Array | None
    """Draws of the nuisance whose power the splits do not remove."""
    parts: Array | None
    """Of each component that has the field, where they are told apart."""
    modes: Array
    """The trace of each scale's weights, which counts the modes that they keep."""
    beyond_the_limit: Array
    """The spectrum (channel, ℓ) of what the weights' band limit leaves out."""

    @property
    def sky(self) -> SkyComponent:
        return SkyComponent.from_channels(self.maps, self.differences)


def gnilc_solutions(design: Design, channels: SkyComponent) -> list[Solution]:
    scales = progress(range(len(design.filters)), "GNILC")
    return [solve_gnilc(design, scale, channels) for scale in scales]


def separate(design: Design, components: Components, field: str, by_component: bool) -> Separated:
    assert design.gnilc is not None, "the settings ask for it"
    whole = channels_of(components, field)
    solutions = gnilc_solutions(design, whole)
    weights, nulls = [solution.kept for solution in solutions], whole.nulls()
    draws = design.gnilc.others if nulls else nuisance_simulations(design.gnilc, whole)[0]
    nuisance = [SkyComponent.from_channels(draw) for draw in (() if draws is None else draws)]
    parts = (
        [by_field[field] for by_field in components.values() if field in by_field]
        if by_component
        else [whole]
    )
    of_parts, of_nulls, of_nuisance = np.split(
        propagate([*parts, *nulls, *nuisance], weights), np.cumsum([len(parts), len(nulls)])
    )
    traces = [np.trace(weight.alm) for weight in weights]
    return Separated(
        maps=of_parts.sum(axis=0),
        differences=of_nulls if nulls else None,
        nuisance=of_nuisance if nuisance else None,
        parts=of_parts if by_component else None,
        modes=np.array([fit_length(trace, max(map(len, traces))) for trace in traces]),
        beyond_the_limit=lost_power(whole.alm, (solution.remainder for solution in solutions)),
    )


def as_one_component(separated: Mapping[str, Separated]) -> Components:
    return {"foregrounds": {field: maps.sky for field, maps in separated.items()}}


def template_of(
    separated: Mapping[str, Separated], weights: Weights, workspace: Workspace
) -> Bandpowers:
    """The bandpowers of GNILC's maps in the ILC maps, less the nuisance that they let in.

    Splits remove its noise. The rest is the mean of the draws, which take the same weights.
    """
    estimator = estimator_of(workspace, weights)
    nuisance = {f: maps.nuisance for f, maps in separated.items() if maps.nuisance is not None}
    maps, *draws = (
        under_mask(weights.apply(components).propagated, workspace.coupling)
        for components in (as_one_component(separated), *as_components(nuisance))
    )
    whole = best_estimate(estimator.bandpowers(maps, draws[0].alm if draws else None))
    let_in = [estimator.bandpowers(draw, draw.alm)[AUTO] for draw in draws]
    return Bandpowers(
        whole.power - sum(draw.power / len(draws) for draw in let_in),
        whole.covariance + sum(draw.covariance / len(draws) ** 2 for draw in let_in),
    )


def mode_maps(traces: Array, nside: int) -> Array:
    """The number of GNILC's modes with shape (scale, pixel), from its weights' traces."""
    return np.abs(np.round([healpix.to_map(trace, min(nside, _MODES_NSIDE)) for trace in traces]))
