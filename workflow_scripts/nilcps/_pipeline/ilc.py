"""From a sky to its weights, and through them to the ILC maps."""

from collections.abc import Iterable, Mapping

from nilcps._ilc.design import Design
from nilcps._ilc.native import solve_all_scales
from nilcps._ilc.weights import Solution, Weights
from nilcps._layout import Layout
from nilcps._sky.component import Sky, channels_of
from nilcps._terms.propagation import Propagated, joined, propagate_splits

Designs = Mapping[str, Design]
"""By field."""


def solutions_of(designs: Designs, sky: Sky) -> dict[str, list[Solution]]:
    return {f: list(solve_all_scales(one, channels_of(sky, f))) for f, one in designs.items()}


def kept(solutions: Mapping[str, Iterable[Solution]]) -> Weights:
    return {f: [one.kept for one in scales] for f, scales in solutions.items()}


def weights_of(designs: Designs, sky: Sky) -> Weights:
    """As `solutions_of`, but it holds what the band limit leaves out of one scale at a time."""
    return kept({f: solve_all_scales(one, channels_of(sky, f)) for f, one in designs.items()})


def maps_of(sky: Sky, weights: Weights, layout: Layout) -> Propagated:
    """Of the whole sky, where its components need not be told apart."""
    return joined(layout, {f: propagate_splits(channels_of(sky, f), weights[f]) for f in weights})
