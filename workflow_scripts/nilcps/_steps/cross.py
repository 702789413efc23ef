"""Cross-spectra of the ILC maps with other maps."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nilcps._config.sky import CrossMap
from nilcps._config.views import Instrument
from nilcps._files import store
from nilcps._files.csv import write_csv
from nilcps._setup.instrument import mask_of
from nilcps._setup.maps import field_of, read_cross_map
from nilcps._sky.component import SkyComponent
from nilcps._spectra.closure import floored
from nilcps._spectra.tables import tidy, with_sky_fraction
from nilcps._sphere.harmonics import cross_spectra, power
from nilcps._terms.cross import CROSS_TERM_NAMES, cross_terms
from nilcps._terms.legs import Legs
from nilcps._types import Array


def table(
    tracers: list[CrossMap],
    instrument: Instrument,
    preserved: list[str],
    components: list[str],
    f_sky: float | None,
    tracer_skies: list[Path],
    legs: list[Path],
    parts: Path,
    table: Path,
) -> None:
    named = dict(_tracer_fields(tracers, instrument, iter(tracer_skies)))
    fields = np.array(list(named.values()))
    per_component = (store.load(path, Legs) for path in legs)
    # From (y, map, term, p, ℓ) to (term, p, y, map, ℓ).
    terms = np.array([[cross_terms(one, field) for field in fields] for one in per_component])
    terms = terms.transpose(2, 3, 0, 1, 4)
    direct = cross_spectra(store.load_arrays(parts)["fields"], fields).swapaxes(0, 1)
    own_power = np.array([floored(spectrum) for spectrum in power(fields)])
    columns = dict(zip(CROSS_TERM_NAMES, terms, strict=True)) | {
        "analytic": terms.sum(axis=0),
        "direct": direct,
        "map_power": np.broadcast_to(own_power, direct.shape),
    }
    result = tidy({"p": preserved, "y": components, "map": list(named)}, columns)
    write_csv(table, with_sky_fraction(result, f_sky))


def _tracer_fields(
    tracers: list[CrossMap], instrument: Instrument, skies: Iterator[Path]
) -> Iterator[tuple[str, Array]]:
    """A component that differs between channels gives one map for each, ``name.channel``."""
    mask = mask_of(instrument.mask)
    for tracer in tracers:
        if tracer.map is not None:
            source = read_cross_map(tracer, tracer.map, instrument.lmax, mask)
            yield tracer.name, field_of(source, instrument.lmax, mask)
            continue
        sky = store.load(next(skies), SkyComponent)
        if sky.has_one_field:
            yield tracer.name, sky.fields[0]
        else:
            names = [f"{tracer.name}.{channel}" for channel in instrument.channel_names]
            yield from zip(names, sky.in_channels(), strict=True)
