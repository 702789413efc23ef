"""Bandpowers of the model and of the data."""

from pathlib import Path

import numpy as np

from nilcps._config.views import Binning, Measuring
from nilcps._files import store
from nilcps._files.csv import read_csv, write_tables
from nilcps._files.exports import write_sacc
from nilcps._files.stored_skies import load_skies
from nilcps._layout import Layout
from nilcps._pipeline import measurement as pipeline
from nilcps._setup.bandpowers import decoupler_of
from nilcps._spectra.master import Decoupler
from nilcps._spectra.measurement import Estimate
from nilcps._spectra.uneven_noise import CELL_LMAX
from nilcps._steps.by_field import load_weights
from nilcps._steps.direct import load_parts


def decoupler(binning: Binning, edges: list[int], decoupler: Path, mask: Path | None) -> None:
    made = decoupler_of(binning, np.array(edges))
    store.save(decoupler, made, narrow=True)
    if mask is not None and made.analysis_mask is not None:
        from nilcps._files.fits import write_map

        write_map(mask, made.analysis_mask, "", {"PRESERVE": "mask"})


def model(
    layout: Layout,
    scales: list[int],
    noise: list[str],
    unvarying: list[str],
    parts: list[Path],
    signals: list[Path],
    weights: list[Path],
    decoupler: Path,
    measurement: Path,
    tables: list[Path],
) -> None:
    found = pipeline.measure_model(
        load_parts(layout, parts),
        load_weights(layout, scales, weights, CELL_LMAX),
        store.load(decoupler, Decoupler),
        layout,
        noise,
        unvarying,
        load_skies(signals),
    )
    store.save_groups(measurement, found.measurement)
    write_tables(tables, vars(found))


def data(
    layout: Layout,
    scales: list[int],
    ilc: list[Path],
    weights: list[Path],
    decoupler: Path,
    measurement: Path,
) -> None:
    (maps,) = load_parts(layout, ilc).values()
    own, bins = load_weights(layout, scales, weights, CELL_LMAX), store.load(decoupler, Decoupler)
    store.save_groups(measurement, pipeline.measure_data(maps, own, bins, layout))


def tables(
    layout: Layout,
    measuring: Measuring,
    model: Path | None,
    of_model: list[Path],
    data: Path | None,
    decoupler: Path,
    scalar: Path | None,
    tensor: Path | None,
    ensemble: Path | None,
    tables: list[Path],
    sacc: Path,
    verdicts: Path,
) -> None:
    bins = store.load(decoupler, Decoupler)
    tensors = store.load_array(tensor, "spectra") if tensor else None
    stored = None
    if model is not None:
        stored = pipeline.ModelBandpowers(
            store.load_groups(model, Estimate), *map(read_csv, of_model)
        )
    observed = store.load_groups(data, Estimate) if data else None
    skies = store.load_arrays(ensemble) if ensemble else None
    found = pipeline.findings(stored, observed, bins, layout, measuring, tensors, skies)
    if scalar is not None:
        spectra = store.load_array(scalar, "spectra")
        found.tables.update(pipeline.theory(measuring, spectra, tensors, bins, layout))
    write_tables(tables, found.tables)
    metadata = {key: found.record[key] for key in ("sky", "estimator")}
    write_sacc(sacc, found.best, bins, layout, measuring.units, measuring.compton_maps, metadata)
    store.save_record(verdicts, found.record)
