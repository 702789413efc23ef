"""The pseudo-C_ℓ of the ILC maps times other maps, at every multipole."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from nilcps._analyses.cross.tracers import Tracer
from nilcps._layout import Layout
from nilcps._sky.component import Components
from nilcps._spectra.closure import floored
from nilcps._spectra.tables import tidy
from nilcps._sphere.harmonics import cross_spectra, power
from nilcps._terms.cross import CROSS_TERM_NAMES, cross_terms
from nilcps._terms.fields import FieldLegs
from nilcps._terms.propagation import Propagated
from nilcps._types import Array


def other_maps(
    names: Sequence[str],
    tracers: Sequence[Tracer],
    components: Components,
    layout: Layout,
    channels: Sequence[str],
) -> Iterator[tuple[str, Array]]:
    """A component gives a map for each field, and ``name.channel`` if its channels differ."""
    prepared = {tracer.name: tracer.masked_as_the_sky for tracer in tracers}
    by_lower_name = {name.lower(): by_field for name, by_field in components.items()}
    for name in names:
        if (alm := prepared.get(name)) is not None:
            yield name, alm
            continue
        for field, of_field in by_lower_name[name.lower()].items():
            label = name + layout.suffix(field)
            if of_field.has_one_map:
                yield label, of_field.alm[0]
            else:
                labels = [f"{label}.{channel}" for channel in channels]
                yield from zip(labels, of_field.in_channels(), strict=True)


def pseudo_table(
    by_name: Mapping[str, Array],
    legs_of: Callable[[str], FieldLegs],
    parts: Mapping[str, Propagated],
    layout: Layout,
) -> pd.DataFrame:
    """The data have no legs, and so no terms."""
    alm = np.array(list(by_name.values()))

    def terms_of(name: str) -> Array:
        by_field = {
            field: np.array([cross_terms(legs, other) for other in alm])
            for field, legs in legs_of(name).items()
        }
        shape = len(alm), len(CROSS_TERM_NAMES), len(layout.maps), direct.shape[-1]
        return layout.joined(by_field) if by_field else np.full(shape, np.nan)

    direct = cross_spectra(np.array([part.alm for part in parts.values()]), alm).swapaxes(0, 1)
    # From (y, map, term, p, ℓ) to (term, p, y, map, ℓ).
    terms = np.array([terms_of(name) for name in parts]).transpose(2, 3, 0, 1, 4)
    tracer_power = np.array([floored(spectrum) for spectrum in power(alm)])
    columns = dict(zip(CROSS_TERM_NAMES, terms, strict=True)) | {
        "analytic": terms.sum(axis=0),
        "direct": direct,
        "map_power": np.broadcast_to(tracer_power, direct.shape),
    }
    return tidy({"p": layout.labels, "y": list(parts), "map": list(by_name)}, columns)
