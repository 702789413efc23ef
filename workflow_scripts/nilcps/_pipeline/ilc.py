"""From a sky to its weights, and through them to the ILC maps."""

from collections.abc import Iterable, Mapping

import numpy as np

from nilcps._ilc.design import Design
from nilcps._ilc.native import solve_all_scales
from nilcps._ilc.weights import Solution, Weights
from nilcps._layout import Layout
from nilcps._sky.component import Sky, SkyComponent, channels_of
from nilcps._spectra.masks import times_mask
from nilcps._spectra.master import Decoupler
from nilcps._sphere.harmonics import cross_spectra
from nilcps._terms.propagation import Propagated, joined, propagate_splits
from nilcps._types import Array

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
    fields = [f for f in weights if any(f in one for one in sky.values())]
    return joined(layout, {f: propagate_splits(channels_of(sky, f), weights[f]) for f in fields})


def bandpowers_of(sky: Sky, weights: Weights, decoupler: Decoupler, layout: Layout) -> Array:
    """Of the mean of its splits, with shape (``Layout.pairs``, bin). The sky may be empty."""
    if not sky:
        return np.zeros((len(layout.pairs), len(decoupler.edges) - 1))
    maps = times_mask(maps_of(sky, weights, layout).fields, decoupler.analysis_mask)
    return decoupler.bandpowers(cross_spectra(maps, maps))[*np.transpose(layout.pairs)]


def drawn_skies(draws: Mapping[str, Array]) -> list[Sky]:
    """From arrays (sky, channel, coefficient) by field. A field with fewer repeats them."""
    return [
        {"draw": {f: SkyComponent.from_channels(own[n % len(own)]) for f, own in draws.items()}}
        for n in range(max(map(len, draws.values()), default=0))
    ]
