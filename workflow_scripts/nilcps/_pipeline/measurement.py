"""From the ILC maps of the model and the data to the tables and verdicts of a measurement."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nilcps._config.views import Measuring
from nilcps._ilc.weights import Weights
from nilcps._layout import Layout
from nilcps._sky.beams import transfer
from nilcps._sky.component import Sky, SkyComponent
from nilcps._sky.cosmology import cmb_spectrum
from nilcps._spectra import bandpower_tables as tables
from nilcps._spectra import verdicts
from nilcps._spectra.master import Decoupler
from nilcps._spectra.measurement import (
    BandpowerEstimator,
    Estimate,
    Measurement,
    best_estimate,
    best_estimator,
    summed,
    under_mask,
)
from nilcps._sphere.harmonics import filtered
from nilcps._terms.propagation import Propagated
from nilcps._types import Array

_UNVARYING = "unvarying"


@dataclass(frozen=True)
class ModelBandpowers:
    measurement: Measurement
    budget: pd.DataFrame
    mask_effect: pd.DataFrame


def measure_data(
    maps: Propagated, weights: Weights, decoupler: Decoupler, layout: Layout
) -> Measurement:
    masked, estimator = under_mask(maps, decoupler), BandpowerEstimator(decoupler, weights, layout)
    return estimator.bandpowers(masked) | estimator.null_tests(masked)


def measure_model(
    parts: Mapping[str, Propagated],
    weights: Weights,
    decoupler: Decoupler,
    layout: Layout,
    noise: Collection[str],
    unvarying: Collection[str] = (),
    signals: Sky | None = None,
) -> ModelBandpowers:
    """Of the model's components in the ILC maps.

    Parameters
    ----------
    unvarying
        The components that all skies of an ensemble share.
    signals
        The skies of preserved components that no input mask has touched.
    """
    masked = {name: under_mask(part, decoupler) for name, part in parts.items()}
    for name, sky in (signals or {}).items():
        masked[name] = _with_unmasked(masked[name], name, sky, decoupler, layout)
    return measure_masked(masked, weights, decoupler, layout, noise, unvarying)


def measure_masked(
    masked: Mapping[str, Propagated],
    weights: Weights,
    decoupler: Decoupler,
    layout: Layout,
    noise: Collection[str],
    unvarying: Collection[str] = (),
) -> ModelBandpowers:
    """`measure_model`, for components that are already under the mask."""
    estimator = BandpowerEstimator(decoupler, weights, layout)

    def bandpowers(names: Collection[str]) -> Measurement:
        total = summed(masked[name] for name in names)
        noisy = sum((masked[name].fields for name in names if name in noise), 0 * total.fields)
        return estimator.bandpowers(total, noisy)

    found = bandpowers(masked) | estimator.null_tests(summed(masked.values()))
    if fixed := [name for name in masked if name in unvarying]:
        found[_UNVARYING] = best_estimate(bandpowers(fixed))
    return ModelBandpowers(
        found,
        tables.budget_table(masked, decoupler, layout, noise),
        tables.mask_table(masked, decoupler, layout),
    )


def _with_unmasked(
    part: Propagated, name: str, sky: Mapping[str, SkyComponent], bins: Decoupler, layout: Layout
) -> Propagated:
    """From the component's own fields, without the later filters."""
    unmasked = np.zeros_like(part.fields)
    for at, (signal, field) in enumerate(layout.maps.values()):
        if signal == name and field in sky:
            later = bins.later_filters[at]
            unmasked[at] = filtered(sky[field].fields[0], transfer(later, np.ones_like(later)))
    return replace(part, unmasked=unmasked)


@dataclass(frozen=True)
class Findings:
    tables: dict[str, pd.DataFrame]
    """By the name of their file."""
    best: Estimate
    """Of the data if there are any, and across splits if there are any."""
    record: dict[str, Any]


def findings(
    model: ModelBandpowers | None,
    data: Measurement | None,
    decoupler: Decoupler,
    layout: Layout,
    measuring: Measuring,
    tensor: Array | None,
    ensemble: Mapping[str, Array] | None,
) -> Findings:
    """``tensor`` has the spectra of r = 1, and ``ensemble`` the bandpowers of many skies."""
    both = {"model": model and model.measurement, "data": data}
    skies = {name: one for name, one in both.items() if one}
    sky, observed = list(skies.items())[-1]
    made = {
        "bandpowers": tables.bandpower_table(skies, layout, decoupler.edges),
        "null_test": tables.null_table(skies, layout, decoupler.edges),
    }
    expected = _prediction(model.measurement, ensemble) if model else None
    record: dict[str, Any] = {
        "sky": sky,
        "estimator": best_estimator(observed),
        "tests": verdicts.chi_squared_tests(
            skies, expected, layout, decoupler.splits, measuring.same_weights, measuring.fitted
        ),
        "masks": {},
    }
    if model is not None:
        made |= {"bandpower_budget": model.budget, "mask_effect": model.mask_effect}
        record["masks"] = verdicts.signal_changes(made, measuring.has_errors)
    if model is not None and tensor is not None and "B" in layout.fields:
        made |= _as_r(model, cmb_spectrum(tensor, "B", "B"), decoupler, layout)
        record["equivalent_r"] = made["equivalent_r"].fillna("").to_dict("records")
        verdicts.warn_of_false_detections(made["equivalent_r"])
    return Findings(made, best_estimate(observed), record)


def _prediction(model: Measurement, ensemble: Mapping[str, Array] | None) -> Estimate:
    """An ensemble's mean replaces the one sky. What all skies share does not average down."""
    one = best_estimate(model)
    if ensemble is None:
        return one
    skies = ensemble[f"skies_{best_estimator(model)}"]
    stays = model[_UNVARYING].covariance if _UNVARYING in model else 0
    covariance = stays + (one.covariance - stays) / len(skies)
    return Estimate(skies.mean(axis=0).reshape(one.power.shape), covariance)


def _as_r(
    model: ModelBandpowers, tensor_bb: Array, decoupler: Decoupler, layout: Layout
) -> dict[str, pd.DataFrame]:
    estimate, windows = best_estimate(model.measurement), decoupler.windows
    b_maps = {p: at for at, (p, (_, field)) in enumerate(layout.maps.items()) if field == "B"}
    templates = {p: windows[at, at] @ tensor_bb[: windows.shape[-1]] for p, at in b_maps.items()}
    covariances = {
        p: estimate.of(layout.pairs.index((at, at))).covariance for p, at in b_maps.items()
    }
    by_row, fits = tables.equivalent_r(model.budget, templates, covariances)
    return {"bandpower_budget": model.budget.assign(equivalent_r=by_row), "equivalent_r": fits}


def theory(
    measuring: Measuring, scalar: Array, tensor: Array | None, decoupler: Decoupler, layout: Layout
) -> dict[str, pd.DataFrame]:
    """The spectra of the config's cosmology, to compare the bandpowers with."""
    length = decoupler.windows.shape[-1]
    spectra = scalar[:, :length] + (0 if tensor is None else measuring.r * tensor[:, :length])
    return tables.theory_tables(spectra, measuring.cmb_maps, decoupler, layout)
