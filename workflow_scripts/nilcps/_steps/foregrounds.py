"""The template of the ILC's residual, and GNILC's budget."""

from pathlib import Path

from nilcps._files import store
from nilcps._files.csv import write_tables
from nilcps._files.stored_skies import load_skies
from nilcps._ilc.separation import Separated
from nilcps._layout import Layout
from nilcps._pipeline import foregrounds as pipeline
from nilcps._spectra.master import Decoupler
from nilcps._steps.by_field import load_weights


def tables(
    layout: Layout,
    scales: list[int],
    foregrounds: list[str],
    channels: list[str],
    is_fitted: bool,
    skies: list[Path],
    of_model: list[Path],
    of_data: list[Path],
    model_weights: list[Path],
    data_weights: list[Path],
    decoupler: Path,
    tables: list[Path],
    template: Path,
    verdict: Path,
) -> None:
    files = {"model": (of_model, model_weights), "data": (of_data, data_weights)}
    separations = {
        sky: pipeline.Separation(
            dict(zip(layout.fields, store.load_all(maps, Separated), strict=True)),
            load_weights(layout, scales, weights),
        )
        for sky, (maps, weights) in files.items()
        if maps
    }
    bins = store.load(decoupler, Decoupler)
    found = pipeline.findings(
        separations, load_skies(skies), foregrounds, channels, is_fitted, bins, layout
    )
    write_tables(tables, found.tables)
    store.save(template, found.template)
    store.save_record(verdict, found.record)
