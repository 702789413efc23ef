"""The best fit to a likelihood, what would shift it, and Cobaya's input."""

from pathlib import Path

from nilcps._config.miscalibration import Assumptions
from nilcps._config.views import Fitting, Modelling
from nilcps._files import store
from nilcps._files.cobaya_input import write_cobaya_input
from nilcps._files.csv import write_tables
from nilcps._layout import Layout
from nilcps._likelihood.model import Likelihood
from nilcps._pipeline.fitting import fitted
from nilcps._pipeline.likelihood import Selection
from nilcps._spectra.foreground_tables import Template
from nilcps._spectra.parts import SkyParts


def fit(
    layout: Layout,
    modelling: Modelling,
    fitting: Fitting,
    assumed: Assumptions,
    folder: str,
    likelihood: Path,
    skies: list[Path],
    template: Path | None,
    fiducial: list[Path],
    miscalibrated: list[Path],
    tables: list[Path],
    cobaya: Path,
    verdict: Path,
) -> None:
    selection = Selection(modelling, layout)
    of_the_data = store.load(template, Template) if template else None
    found = fitted(
        store.load(likelihood, Likelihood),
        fitting,
        selection,
        selection.skies(store.load_all(skies, SkyParts), of_the_data),
        [store.load_array(path, "terms") for path in fiducial],
        assumed,
        [store.load_array(path, "power") for path in miscalibrated],
        of_the_data,
    )
    write_tables(tables, found.tables)
    write_cobaya_input(cobaya, Path(folder), found.fit, found.theory)
    store.save_record(verdict, found.record)
