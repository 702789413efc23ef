"""Figures that are drawn from tables."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from nilcps._figures import (
    analysis,
    inference,
    likelihood,
    measurement,
    methods,
    propagation,
    spectra,
)
from nilcps._figures.saving import save_figure
from nilcps._figures.style import Style
from nilcps._files.csv import read_csv
from nilcps._files.exports import read_chain
from nilcps._steps.by_field import load_designs

_FROM_TABLES: dict[str, Callable[..., Figure]] = {
    "propagation": propagation.propagation_figure,
    "budget": analysis.budget_figure,
    "ensemble_budget": analysis.budget_figure,
    "ensemble": propagation.propagation_figure,
    "cross": propagation.cross_figure,
    "binned": analysis.binning_figure,
    "as_printed": analysis.printed_figure,
    "domains": analysis.domains_figure,
    "scan": analysis.scan_figure,
    "bandpowers": measurement.bandpowers_figure,
    "bandpower_budget": measurement.bandpower_budget_figure,
    "null_test": measurement.null_figure,
    "equivalent_r": measurement.equivalent_r_figure,
    "deprojections": measurement.deprojections_figure,
    "deprojection_choice": methods.choice_figure,
    "foreground_template": methods.template_figure,
    "foreground_budget": methods.foreground_budget_figure,
    "left_out": inference.left_out_figure,
    "shifts": inference.shifts_figure,
    "best_fit": likelihood.best_fit_figure,
    "parameter_shifts": likelihood.shifts_figure,
}


def from_tables(name: str, style: Style, dpi: int, tables: list[Path], files: list[Path]) -> None:
    save_figure(_FROM_TABLES[name](style, *map(read_csv, tables)), files, dpi)


def input_spectra(
    style: Style, dpi: int, inputs: Path, designs: list[Path], files: list[Path]
) -> None:
    filters = {field: one.filters for field, one in load_designs(style.layout, designs).items()}
    save_figure(spectra.spectra_figure(style, read_csv(inputs), filters), files, dpi)


def corner(truths: dict[str, float], dpi: int, chain: list[Path], files: list[Path]) -> None:
    save_figure(inference.corner_figure(*read_chain(chain[0]), truths), files, dpi)
