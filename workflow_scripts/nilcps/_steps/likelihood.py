"""The likelihood of the observed bandpowers, whatever is fitted to it."""

from pathlib import Path

from nilcps._config.views import Modelling
from nilcps._files import store
from nilcps._files.csv import write_csv
from nilcps._layout import Layout
from nilcps._pipeline.likelihood import Expectation, Selection, template_table
from nilcps._spectra.foreground_tables import Template
from nilcps._spectra.master import Decoupler
from nilcps._spectra.measurement import Estimate
from nilcps._spectra.parts import SkyParts
from nilcps._spectra.uneven_noise import CELL_LMAX
from nilcps._steps.by_field import load_weights


def assemble(
    layout: Layout,
    scales: list[int],
    modelling: Modelling,
    measurement: Path,
    skies: list[Path],
    template: Path | None,
    weights: list[Path],
    decoupler: Path,
    scalar: Path,
    tensor: Path | None,
    likelihood: Path,
    templates: Path,
) -> None:
    selection = Selection(modelling, layout)
    of_the_data = store.load(template, Template) if template else None
    simulated = selection.skies(store.load_all(skies, SkyParts), of_the_data)
    expectation = Expectation(
        selection,
        simulated,
        store.load(decoupler, Decoupler),
        store.load_array(scalar, "spectra"),
        store.load_array(tensor, "spectra") if tensor else None,
    )
    observed = store.load_groups(measurement, Estimate)
    own = load_weights(layout, scales, weights, CELL_LMAX)
    store.save(likelihood, expectation.likelihood(observed, own))
    write_csv(templates, template_table(selection, simulated))
