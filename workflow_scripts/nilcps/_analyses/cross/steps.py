"""From the tracers' files to the tables of their cross-spectra."""

import numpy as np
import pandas as pd

from nilcps._analyses.cross import diagnostics
from nilcps._analyses.cross.config import CrossMap
from nilcps._analyses.cross.coupling import CrossCoupling, cross_coupling_of
from nilcps._analyses.cross.measurement import CrossEstimator
from nilcps._analyses.cross.pseudo_spectra import other_maps, pseudo_table
from nilcps._analyses.cross.sacc_entries import sacc_entries
from nilcps._analyses.cross.settings import TracerSettings, TracersInHalos
from nilcps._analyses.cross.tracers import Tracer, component_tracer, tracer_of
from nilcps._config.settings import WorkspaceSettings
from nilcps._layout import Layout
from nilcps._spectra.bandpowers import summed
from nilcps._spectra.contaminants import warn_of_no_correlation
from nilcps._spectra.shifted_maps import ShiftedMaps
from nilcps._spectra.tables import with_sky_fraction
from nilcps._steps.inputs import (
    StoredArrays,
    StoredComponents,
    StoredParts,
    StoredWorkspace,
    StreamedWeights,
)
from nilcps._steps.products import Products, StoredRecord, StoredTable
from nilcps._steps.stored_legs import LegsByName
from nilcps._terms.fields import legs_in


def tracer(settings: TracerSettings, with_pseudo: bool) -> Products:
    return {"tracer": tracer_of(settings, with_pseudo)}


def component(name: str, components: StoredComponents, workspace: StoredWorkspace) -> Products:
    (by_field,) = components.values()
    return {"tracer": component_tracer(name, by_field["T"], workspace.coupling)}


def coupling(settings: WorkspaceSettings, edges: list[int], tracers: list[Tracer]) -> Products:
    return {"coupling": cross_coupling_of(settings, np.array(edges), tracers)}


def measure(
    parts: StoredParts,
    tracers: list[Tracer],
    coupling: CrossCoupling,
    weights: StreamedWeights,
    workspace: StoredWorkspace,
    shifted: ShiftedMaps | None,
    sky: str,
    halos: TracersInHalos | None,
    compton_maps: list[str],
) -> Products:
    estimator = CrossEstimator(
        tracers, coupling, workspace.coupling, weights.scales, weights.layout
    )
    return estimator.measure(summed(parts.values()), sky, shifted, halos, compton_maps)


def budget(
    legs_of: LegsByName,
    parts: StoredParts,
    tracers: list[Tracer],
    coupling: CrossCoupling,
    weights: StreamedWeights,
    workspace: StoredWorkspace,
) -> Products:
    estimator = CrossEstimator(
        tracers, coupling, workspace.coupling, weights.scales, weights.layout
    )
    return estimator.budget(legs_in("T", parts, legs_of), parts)


def tables(
    bandpowers: list[StoredTable],
    null_test: list[StoredTable],
    arrays: list[StoredArrays],
    tests: list[StoredRecord],
    budget: StoredTable | None,
    layout: Layout,
    in_sacc: list[CrossMap],
    units: dict[str, str],
    unrelated: list[str],
    unconfirmed: list[str],
) -> Products:
    """Each list has the model's entry before the data's.

    The ``unrelated`` tracers cannot follow the model, and the ``unconfirmed`` ones may not.
    """
    skies = {
        str(table["sky"].iloc[0]): each for table, each in zip(bandpowers, arrays, strict=True)
    }
    table = pd.concat(bandpowers, ignore_index=True)
    covariances = {sky: each["covariance"] for sky, each in skies.items()}
    spectra = diagnostics.spectra_of(table, covariances, budget, layout, unrelated)
    null_tests = [test for record in tests for test in record["tests"] if test["dof"]]
    diagnostics.warn_of_failed_tests(null_tests)
    for name in unconfirmed:
        of_model = (s["pte"] for s in spectra if (s["sky"], s["map"]) == ("model", name))
        warn_of_no_correlation("cross_maps", name, min(of_model))
    products = {
        "cross_bandpowers": table,
        "cross_null_test": pd.concat(
            [t for t in null_test if len(t)] or null_test, ignore_index=True
        ),
        "cross_covariance": {
            f"{sky}_{key}": each[key]
            for sky, each in skies.items()
            for key in ("covariance", "windows")
        },
        "record": {"spectra": spectra, "tests": null_tests},
    }
    if in_sacc:
        products["sacc_entries"] = sacc_entries(in_sacc, bandpowers[-1], arrays[-1], units)
    return products


def table(
    components: StoredComponents,
    legs_of: LegsByName,
    parts: StoredParts,
    tracers: list[Tracer],
    names: list[str],
    channels: list[str],
    layout: Layout,
    f_sky: float | None,
) -> Products:
    by_name = dict(other_maps(names, tracers, components, layout, channels))
    return {"cross": with_sky_fraction(pseudo_table(by_name, legs_of, parts, layout), f_sky)}
