"""From the ILC maps of the model and the data to the tables and the tests of their bandpowers."""

from typing import Any

import numpy as np

from nilcps._analyses.bandpowers import diagnostics
from nilcps._analyses.bandpowers.predictions import (
    UNVARYING,
    budget_as_r,
    cosmology_tables,
    model_prediction,
)
from nilcps._analyses.bandpowers.sacc_file import CrossEntries, SaccFile
from nilcps._analyses.bandpowers.settings import BandpowerSettings
from nilcps._analyses.bandpowers.tables import (
    bandpower_table,
    null_table,
)
from nilcps._pipeline.weights import known_maps
from nilcps._pipeline.workspace import estimator_of
from nilcps._spectra.bandpower_budget import (
    ComponentBandpowers,
    budget_tables,
    component_bandpowers,
    with_unmasked,
)
from nilcps._spectra.bandpowers import (
    best_estimate,
    best_estimator,
    summed,
    under_mask,
)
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
) -> Products:
    """``signals`` are preserved components that no input mask has touched.

    The ``unvarying`` components are the same in all realisations of an ensemble.
    """
    coupling, layout, estimator = (
        workspace.coupling,
        workspace.layout,
        estimator_of(workspace, weights),
    )
    masked = {name: under_mask(part, coupling) for name, part in parts.items()}
    for name, signal in signals.items():
        masked[name] = with_unmasked(masked[name], name, signal, coupling, layout)
    measured = estimator.of_components(masked, noise) | estimator.null_tests(
        summed(masked.values())
    )
    if fixed := {name: part for name, part in masked.items() if name in unvarying}:
        measured[UNVARYING] = best_estimate(estimator.of_components(fixed, noise))
    return {"model": measured, "by_component": component_bandpowers(masked, coupling, layout)}


def data(parts: StoredParts, weights: CoarseWeights, workspace: StoredWorkspace) -> Products:
    return {"data": workspace.measure(known_maps(weights, parts["data"]), null_tests=True)}


def tables(
    model: StoredMeasurement | None,
    by_component: ComponentBandpowers | None,
    correlations: SkyCorrelations | None,
    data: StoredMeasurement | None,
    workspace: StoredWorkspace,
    scalar: StoredSpectra | None,
    tensor: StoredSpectra | None,
    ensemble: StoredArrays | None,
    crossed: CrossEntries | None,
    settings: BandpowerSettings,
) -> Products:
    """``tensor`` has the spectra of r = 1, and ``ensemble`` the bandpowers of many realisations."""
    layout, edges, coupling = workspace.layout, workspace.edges, workspace.coupling
    datasets = {name: measured for name, measured in (("model", model), ("data", data)) if measured}
    dataset, observed = list(datasets.items())[-1]
    tables = {
        "bandpowers": bandpower_table(datasets, layout, edges),
        "null_test": null_table(datasets, layout, edges),
    }
    expected = model_prediction(model, ensemble) if model else None
    labels = {"sky": dataset, "estimator": best_estimator(observed)}
    tests = diagnostics.chi_squared_tests(
        datasets, expected, layout, coupling.splits, settings.same_weights, settings.fitted
    )
    record: dict[str, Any] = {**labels, "tests": tests, "masks": {}}
    if model is not None and by_component is not None:
        tables |= budget_tables(by_component, settings.components, settings.noise, coupling, layout)
        tables["bandpower_signal_cross"] = bandpower_signal_cross_table(
            by_component, settings.components, layout, edges, coupling.splits > 1, correlations
        )
        record["masks"] = diagnostics.signal_changes(tables, settings.has_errors)
        if tensor is not None and "B" in layout.fields:
            tables |= budget_as_r(model, tables["bandpower_budget"], tensor, workspace)
            record["equivalent_r"] = tables["equivalent_r"].fillna("").to_dict("records")
            diagnostics.warn_of_false_detections(tables["equivalent_r"])
    if scalar is not None:
        tables |= cosmology_tables(scalar, tensor, workspace, settings)
    windows = coupling.windows[*np.transpose(layout.pairs)]
    sacc = SaccFile(
        best_estimate(observed),
        windows,
        edges,
        layout,
        settings.units,
        settings.compton_maps,
        labels,
        crossed,
    )
    return {**tables, "sacc": sacc, "record": record}
