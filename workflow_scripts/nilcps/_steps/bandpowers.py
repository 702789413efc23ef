"""Bandpowers of the model and of the data."""

from pathlib import Path

import numpy as np

from nilcps._config.views import Binning
from nilcps._files import store
from nilcps._files.csv import read_csv, write_csv
from nilcps._files.exports import write_sacc
from nilcps._files.stored_skies import load_skies
from nilcps._layout import Layout
from nilcps._setup.bandpowers import decoupler_of
from nilcps._spectra import results
from nilcps._spectra.master import Decoupler
from nilcps._spectra.measurement import Estimate, best_estimate, best_estimator
from nilcps._steps.direct import load_parts


def decoupler(binning: Binning, edges: list[int], decoupler: Path, mask: Path | None) -> None:
    made = decoupler_of(binning, np.array(edges))
    store.save(decoupler, made)
    if mask is not None and made.analysis_mask is not None:
        from nilcps._files.fits import write_map

        write_map(mask, made.analysis_mask, "", {"PRESERVE": "mask"})


def model(
    layout: Layout,
    noise: list[str],
    splits: int,
    parts: list[Path],
    signals: list[Path],
    decoupler: Path,
    measurement: Path,
    budget: Path,
    mask_effect: Path,
) -> None:
    bins = store.load(decoupler, Decoupler)
    propagated = results.with_signals(load_parts(layout, parts), load_skies(signals), layout)
    found = results.measure_model(propagated, bins, layout, noise, splits)
    store.save_groups(measurement, found.measurement)
    write_csv(budget, found.budget)
    write_csv(mask_effect, found.mask_effect)


def data(layout: Layout, splits: int, ilc: list[Path], decoupler: Path, measurement: Path) -> None:
    (maps,) = load_parts(layout, ilc).values()
    found = results.measure_data(maps, store.load(decoupler, Decoupler), layout, splits)
    store.save_groups(measurement, found)


def tables(
    layout: Layout,
    same_weights: bool,
    model: Path,
    data: Path | None,
    budget: Path,
    mask_effect: Path,
    decoupler: Path,
    tensor: Path | None,
    ensemble: Path | None,
    tables: list[Path],
    sacc: Path,
    verdicts: Path,
) -> None:
    bins = store.load(decoupler, Decoupler)
    of_model = store.load_groups(model, Estimate)
    of_data = None if data is None else store.load_groups(data, Estimate)
    made = results.measurement_tables(
        results.ModelBandpowers(of_model, read_csv(budget), read_csv(mask_effect)),
        of_data,
        bins,
        layout,
        None if tensor is None else store.load_array(tensor, "spectra")[2],
    )
    for path in tables:
        write_csv(path, made[path.stem])
    mean, estimator = None, best_estimator(of_model)
    if ensemble is not None:
        skies, one = store.load_array(ensemble, f"skies_{estimator}"), best_estimate(of_model)
        mean = Estimate(skies.mean(axis=0).reshape(one.power.shape), one.covariance / len(skies))
    found = results.verdicts(made, of_model, of_data, layout, same_weights, mean)
    about = {"sky": found["sky"], "estimator": estimator}
    write_sacc(sacc, best_estimate(of_data or of_model), bins, layout, about)
    store.save_record(verdicts, found | about)
