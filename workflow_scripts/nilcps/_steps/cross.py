"""Cross-spectra of the ILC maps with other maps."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nilcps._config.sky import CrossMap
from nilcps._config.views import Instrument
from nilcps._files.csv import write_csv
from nilcps._files.stored_skies import load_skies
from nilcps._layout import Layout
from nilcps._setup.maps import read_cross_map
from nilcps._setup.masks import mask_of
from nilcps._spectra.closure import floored
from nilcps._spectra.tables import tidy, with_sky_fraction
from nilcps._sphere.harmonics import cross_spectra, power
from nilcps._steps.direct import load_parts
from nilcps._steps.stored_legs import StoredLegs
from nilcps._terms.cross import CROSS_TERM_NAMES, cross_terms
from nilcps._types import Array


def table(
    tracers: list[CrossMap],
    instrument: Instrument,
    layout: Layout,
    components: list[str],
    f_sky: float | None,
    tracer_skies: list[Path],
    legs: list[Path],
    parts: list[Path],
    table: Path,
) -> None:
    named = dict(_tracer_fields(tracers, instrument, layout, tracer_skies))
    fields = np.array(list(named.values()))

    def terms_of(name: str) -> Array:
        own = StoredLegs([path for path in legs if path.stem == name]).items()
        return layout.joined({f: np.array([cross_terms(one, x) for x in fields]) for f, one in own})

    # From (y, map, term, p, ℓ) to (term, p, y, map, ℓ).
    terms = np.array([terms_of(name) for name in components]).transpose(2, 3, 0, 1, 4)
    propagated = np.array([part.fields for part in load_parts(layout, parts).values()])
    direct = cross_spectra(propagated, fields).swapaxes(0, 1)
    own_power = np.array([floored(spectrum) for spectrum in power(fields)])
    columns = dict(zip(CROSS_TERM_NAMES, terms, strict=True)) | {
        "analytic": terms.sum(axis=0),
        "direct": direct,
        "map_power": np.broadcast_to(own_power, direct.shape),
    }
    result = tidy({"p": layout.labels, "y": components, "map": list(named)}, columns)
    write_csv(table, with_sky_fraction(result, f_sky))


def _tracer_fields(
    tracers: list[CrossMap], instrument: Instrument, layout: Layout, paths: list[Path]
) -> Iterator[tuple[str, Array]]:
    """A component gives a map for each field, and ``name.channel`` if its channels differ."""
    mask = mask_of(instrument)
    skies = {name.lower(): sky for name, sky in load_skies(paths).items()}
    for tracer in tracers:
        if tracer.map is not None:
            source = read_cross_map(tracer, tracer.map, instrument.lmax, mask)
            yield tracer.name, source.masked(mask, instrument.lmax, tracer.pixel_window)[0]
            continue
        for field, sky in skies[tracer.name.lower()].items():
            label = tracer.name + layout.suffix(field)
            if sky.has_one_field:
                yield label, sky.fields[0]
            else:
                names = [f"{label}.{channel}" for channel in instrument.channel_names]
                yield from zip(names, sky.in_channels(), strict=True)
