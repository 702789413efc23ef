"""Cross-spectra of the ILC maps with other maps."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from nilcps._config.sky import CrossMap
from nilcps._config.views import Observing
from nilcps._layout import Layout
from nilcps._setup.maps import read_cross_map
from nilcps._setup.masks import Footprint
from nilcps._setup.observation import observation_of
from nilcps._sky.component import Sky
from nilcps._spectra.closure import floored
from nilcps._spectra.tables import tidy
from nilcps._sphere.harmonics import cross_spectra, power
from nilcps._terms.cross import CROSS_TERM_NAMES, cross_terms
from nilcps._terms.fields import FieldLegs
from nilcps._terms.propagation import Propagated
from nilcps._types import Array


def tracer_fields(
    tracers: list[CrossMap], observing: Observing, sky: Sky, layout: Layout
) -> Iterator[tuple[str, Array]]:
    """A component gives a map for each field, and ``name.channel`` if its channels differ."""
    # Another survey's map is masked like the sky, and keeps its mean and its sources.
    footprint = Footprint(observing.instrument)
    observation = replace(observation_of(observing, True, footprint), dipole=None, inpainting=None)
    skies = {name.lower(): one for name, one in sky.items()}
    for tracer in tracers:
        if tracer.map is not None:
            prepared = read_cross_map(tracer, footprint).prepared(
                observation, observation.reference
            )
            yield tracer.name, prepared[0]
            continue
        for field, one in skies[tracer.name.lower()].items():
            label = tracer.name + layout.suffix(field)
            if one.has_one_field:
                yield label, one.fields[0]
            else:
                names = [f"{label}.{channel}" for channel in observing.instrument.channel_names]
                yield from zip(names, one.in_channels(), strict=True)


def table(
    tracers: Mapping[str, Array],
    legs_of: Callable[[str], FieldLegs],
    parts: Mapping[str, Propagated],
    layout: Layout,
) -> pd.DataFrame:
    fields = np.array(list(tracers.values()))

    def terms_of(name: str) -> Array:
        own = legs_of(name).items()
        return layout.joined({f: np.array([cross_terms(one, x) for x in fields]) for f, one in own})

    # From (y, map, term, p, ℓ) to (term, p, y, map, ℓ).
    terms = np.array([terms_of(name) for name in parts]).transpose(2, 3, 0, 1, 4)
    propagated = np.array([part.fields for part in parts.values()])
    direct = cross_spectra(propagated, fields).swapaxes(0, 1)
    own_power = np.array([floored(spectrum) for spectrum in power(fields)])
    columns = dict(zip(CROSS_TERM_NAMES, terms, strict=True)) | {
        "analytic": terms.sum(axis=0),
        "direct": direct,
        "map_power": np.broadcast_to(own_power, direct.shape),
    }
    return tidy({"p": layout.labels, "y": list(parts), "map": list(tracers)}, columns)
