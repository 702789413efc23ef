"""From the ILC maps of the model and the data to the tables and the tests of their bandpowers."""

from typing import Any

import numpy as np

from nilcps._analyses.bandpowers import diagnostics
from nilcps._analyses.bandpowers.errors import UNVARYING, ModelComparison, covariances_of
from nilcps._analyses.bandpowers.predictions import budget_as_r, cosmology_tables
from nilcps._analyses.bandpowers.sacc_file import CrossEntries, SaccFile
from nilcps._analyses.bandpowers.settings import BandpowerSettings
from nilcps._analyses.bandpowers.tables import bandpower_table, null_table
from nilcps._pipeline.workspace import estimator_of
from nilcps._spectra.bandpower_budget import (
    ComponentBandpowers,
    budget_tables,
    component_bandpowers,
    with_unmasked,
)
from nilcps._spectra.bandpowers import (
    MapCorrections,
    best_estimate,
    best_estimator,
    summed,
    under_mask,
)
from nilcps._spectra.best_covariance import over_gaussian, warn_of_bright_clusters
from nilcps._spectra.signal_cross import SkyCorrelations, bandpower_signal_cross_table
from nilcps._steps.inputs import (
    CoarseWeights,
    StoredArrays,
    StoredComponents,
    StoredMeasurement,
    StoredParts,
    StoredSpectra,
    StoredWorkspace,
)
from nilcps._steps.products import Products


def model(
    parts: StoredParts,
    signals: StoredComponents,
    weights: CoarseWeights,
    workspace: StoredWorkspace,
    noise: list[str],
    unvarying: list[str],
    jackknifed: list[str],
) -> Products:
    """``signals`` are preserved components that no input mask has touched.

    The ``unvarying`` components are the same in all realisations of an ensemble.
    """
    coupling, layout = workspace.coupling, workspace.layout
    estimator = estimator_of(workspace, weights)
    masked = {name: under_mask(part, coupling) for name, part in parts.items()}
    for name, signal in signals.items():
        masked[name] = with_unmasked(masked[name], name, signal, coupling, layout)
    measured, total = estimator.of_components(masked, noise), summed(masked.values())
    measured |= estimator.null_tests(total)
    corrections = estimator.corrections(total, measured, jackknifed)
    del total
    if fixed := {name: part for name, part in masked.items() if name in unvarying}:
        measured[UNVARYING] = best_estimate(estimator.of_components(fixed, noise))
    by_component = component_bandpowers(masked, coupling, layout)
    return {"model": measured, "model_corrections": corrections, "by_component": by_component}


def data(
    parts: StoredParts, weights: CoarseWeights, workspace: StoredWorkspace, jackknifed: list[str]
) -> Products:
    estimator = estimator_of(workspace, weights)
    masked = under_mask(parts["data"], workspace.coupling)
    measured = estimator.bandpowers(masked)
    return {
        "data": measured | estimator.null_tests(masked),
        "data_corrections": estimator.corrections(masked, measured, jackknifed),
    }


def tables(
    model: StoredMeasurement | None,
    by_component: ComponentBandpowers | None,
    correlations: SkyCorrelations | None,
    data: StoredMeasurement | None,
    corrections: list[MapCorrections],
    model_weights: CoarseWeights | None,
    data_weights: CoarseWeights | None,
    workspace: StoredWorkspace,
    scalar: StoredSpectra | None,
    tensor: StoredSpectra | None,
    ensemble: StoredArrays | None,
    crossed: CrossEntries | None,
    settings: BandpowerSettings,
) -> Products:
    """``tensor`` has the spectra of r = 1, and ``ensemble`` the bandpowers of many realisations.

    ``corrections`` has the model's before the data's. Only halos need the weights.
    """
    layout, edges, coupling = workspace.layout, workspace.edges, workspace.coupling
    gaussian = {name: measured for name, measured in (("model", model), ("data", data)) if measured}
    weights = {"model": model_weights, "data": data_weights}
    covariances = covariances_of(gaussian, corrections, weights, ensemble, workspace, settings)
    datasets = {
        name: measured | {key: best.bandpowers() for key, best in covariances[name].items()}
        for name, measured in gaussian.items()
    }
    dataset, observed = list(datasets.items())[-1]
    estimator, best = best_estimator(observed), best_estimate(observed)
    warn_of_bright_clusters(best, layout, settings.jackknifed)
    tables = {
        "bandpowers": bandpower_table(datasets, layout, edges),
        "null_test": null_table(datasets, layout, edges),
    }
    comparison = None
    if model is not None and data is not None:
        of_data, of_model = (covariances[name][estimator] for name in ("data", "model"))
        comparison = ModelComparison.of(of_data, of_model, model, ensemble)
    labels = {"sky": dataset, "estimator": estimator, "covariance": best.method}
    tests = diagnostics.chi_squared_tests(
        datasets, comparison, layout, coupling.splits, settings.same_weights, settings.fitted
    )
    record: dict[str, Any] = {**labels, "tests": tests, "masks": {}}
    autos = zip(layout.labels, layout.autos, strict=True)
    record["over_gaussian"] = {p: over_gaussian(best.of(row)) for p, row in autos}
    if model is not None and by_component is not None:
        tables |= budget_tables(by_component, settings.components, settings.noise, coupling, layout)
        tables["bandpower_signal_cross"] = bandpower_signal_cross_table(
            by_component, settings.components, layout, edges, coupling.splits > 1, correlations
        )
        record["masks"] = diagnostics.signal_changes(tables, settings.has_errors)
        if tensor is not None and "B" in layout.fields:
            tables |= budget_as_r(datasets["model"], tables["bandpower_budget"], tensor, workspace)
            record["equivalent_r"] = tables["equivalent_r"].fillna("").to_dict("records")
            diagnostics.warn_of_false_detections(tables["equivalent_r"])
    if scalar is not None:
        tables |= cosmology_tables(scalar, tensor, workspace, settings)
    windows = coupling.windows[*np.transpose(layout.pairs)]
    sacc = SaccFile(
        best, windows, edges, layout, settings.units, settings.compton_maps, labels, crossed
    )
    shared = covariances[dataset][estimator].non_gaussian
    return {**tables, "sacc": sacc, "non_gaussian": shared, "record": record}
