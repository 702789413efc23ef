"""One field of a sky through its own GNILC weights."""

from dataclasses import dataclass

import numpy as np

from nilcps._ilc.design import Design
from nilcps._ilc.direct import propagate
from nilcps._ilc.gnilc import nuisance_skies, solve_gnilc
from nilcps._ilc.truncation import lost_power
from nilcps._ilc.weights import discarded_fields
from nilcps._progress import progress
from nilcps._sky.component import Sky, SkyComponent, channels_of
from nilcps._sphere.harmonics import fit_length
from nilcps._types import Array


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


def separate(design: Design, sky: Sky, field: str, by_component: bool) -> Separated:
    assert design.gnilc is not None, "the recipe asks for it"
    whole = channels_of(sky, field)
    scales = progress(range(len(design.filters)), "GNILC")
    solutions = [solve_gnilc(design, scale, whole) for scale in scales]
    weights, nulls = [one.kept for one in solutions], whole.nulls()
    draws = design.gnilc.others if nulls else nuisance_skies(design.gnilc, whole)[0]
    nuisance = [SkyComponent.from_channels(one) for one in (() if draws is None else draws)]
    parts = [one[field] for one in sky.values() if field in one] if by_component else [whole]
    of_parts, of_nulls, of_nuisance = np.split(
        propagate([*parts, *nulls, *nuisance], weights), np.cumsum([len(parts), len(nulls)])
    )
    traces = [np.trace(one.fields) for one in weights]
    rest = (
        (one.kept.window, discarded_fields(one.discarded, one.kept.fields.shape[-1]))
        for one in solutions
    )
    return Separated(
        maps=of_parts.sum(axis=0),
        differences=of_nulls if nulls else None,
        nuisance=of_nuisance if nuisance else None,
        parts=of_parts if by_component else None,
        modes=np.array([fit_length(one, max(map(len, traces))) for one in traces]),
        beyond_the_limit=lost_power(whole.fields, rest),
    )
