"""Figures. Each is saved in every format that ``files`` lists."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from nilcps._config.views import Instrument
from nilcps._figures import analysis, propagation, spectra
from nilcps._figures.style import Style
from nilcps._files import store
from nilcps._files.atomic import atomic_path
from nilcps._files.csv import read_csv
from nilcps._ilc.design import Design
from nilcps._ilc.weights import ScaleWeights
from nilcps._setup.instrument import beams_of
from nilcps._sky.component import SkyComponent, total_sky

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
}


def _save(figure: Figure, files: list[Path], dpi: int) -> None:
    for path in files:
        with atomic_path(path) as partial:
            figure.savefig(partial, dpi=dpi)


def from_tables(name: str, style: Style, dpi: int, tables: list[Path], files: list[Path]) -> None:
    _save(_FROM_TABLES[name](style, *map(read_csv, tables)), files, dpi)


def input_spectra(style: Style, dpi: int, inputs: Path, design: Path, files: list[Path]) -> None:
    filters = store.load(design, Design).filters
    _save(spectra.spectra_figure(style, read_csv(inputs), filters), files, dpi)


def input_maps(
    style: Style, dpi: int, instrument: Instrument, skies: list[Path], files: list[Path]
) -> None:
    from nilcps._figures.maps import input_maps_figure  # Only maps need healpy.

    named = {path.stem: store.load(path, SkyComponent) for path in skies}
    observed = beams_of(instrument).as_observed(total_sky(named.values()).fields)
    channels = dict(zip(instrument.channel_names, observed, strict=True))
    _save(input_maps_figure(style, named, channels), files, dpi)


def weight_maps(
    style: Style,
    dpi: int,
    name: str,
    index: int,
    domain: str,
    channels: list[str],
    weights: list[Path],
    files: list[Path],
) -> None:
    scales = store.load_all(weights, ScaleWeights)
    if domain == "harmonic":
        figure = spectra.harmonic_weights_figure(style, name, index, channels, scales)
    else:
        from nilcps._figures.maps import weight_maps_figure

        figure = weight_maps_figure(style, name, channels, [one.fields[index] for one in scales])
    _save(figure, files, dpi)
