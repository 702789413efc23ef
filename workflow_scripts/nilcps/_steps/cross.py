"""Cross-spectra of the ILC maps with other maps."""

from pathlib import Path

from nilcps._config.sky import CrossMap
from nilcps._config.views import Observing
from nilcps._files.csv import write_csv
from nilcps._files.stored_skies import load_skies
from nilcps._layout import Layout
from nilcps._pipeline import cross
from nilcps._spectra.tables import with_sky_fraction
from nilcps._steps.direct import load_parts
from nilcps._steps.stored_legs import StoredLegs


def table(
    tracers: list[CrossMap],
    observing: Observing,
    layout: Layout,
    f_sky: float | None,
    tracer_skies: list[Path],
    legs: list[Path],
    parts: list[Path],
    table: Path,
) -> None:
    made = cross.table(
        dict(cross.tracer_fields(tracers, observing, load_skies(tracer_skies), layout)),
        lambda name: StoredLegs([path for path in legs if path.stem == name]),
        load_parts(layout, parts),
        layout,
    )
    write_csv(table, with_sky_fraction(made, f_sky))
