"""From the ILC maps of the model and the data to the tables and verdicts of a measurement."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nilcps._layout import Layout
from nilcps._spectra import bandpower_tables as tables
from nilcps._spectra.decomposition import Sky
from nilcps._spectra.master import Decoupler
from nilcps._spectra.measurement import (
    NULL_TESTS,
    Estimate,
    Measurement,
    best_estimate,
    chi_squared,
    measure,
    null_tests,
    summed,
    under_mask,
)
from nilcps._terms.propagation import Propagated
from nilcps._types import Array

# A bin is not to be trusted if the masks change its signal by this, or leak this many σ into it.
_LARGEST_CHANGE = 0.05
_LARGEST_LEAK = 0.3
_UNLIKELY = 1e-3

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ModelBandpowers:
    measurement: Measurement
    budget: pd.DataFrame
    mask_effect: pd.DataFrame


def measure_data(
    maps: Propagated, decoupler: Decoupler, layout: Layout, splits: int
) -> Measurement:
    masked = under_mask(maps, decoupler)
    return measure(masked, decoupler, layout.pairs, splits) | null_tests(masked, decoupler)


def with_signals(
    parts: Mapping[str, Propagated], skies: Sky, layout: Layout
) -> dict[str, Propagated]:
    """For ``skies`` that no input mask has touched, their own fields are the unmasked ones."""
    found = dict(parts)
    for name, sky in skies.items():
        own = {
            f: one.fields
            for f, one in sky.items()
            if one.has_one_field and name in layout.preserved[f]
        }
        if own:
            rows = {
                f: (np.array(layout.preserved[f]) == name)[:, None] * one for f, one in own.items()
            }
            found[name] = replace(parts[name], unmasked=layout.joined(rows))
    return found


def measure_model(
    parts: Mapping[str, Propagated],
    decoupler: Decoupler,
    layout: Layout,
    noise: Collection[str],
    splits: int,
) -> ModelBandpowers:
    masked = {name: under_mask(part, decoupler) for name, part in parts.items()}
    total = summed(masked.values())
    noisy = [part for name, part in masked.items() if name in noise]
    found = measure(total, decoupler, layout.pairs, splits, summed(noisy).fields if noisy else None)
    return ModelBandpowers(
        found | null_tests(total, decoupler),
        tables.budget_table(masked, decoupler, layout, noise, splits),
        tables.mask_table(masked, decoupler, layout),
    )


def measurement_tables(
    model: ModelBandpowers,
    data: Measurement | None,
    decoupler: Decoupler,
    layout: Layout,
    tensor_bb: Array | None,
) -> dict[str, pd.DataFrame]:
    """By the name of their file. ``tensor_bb`` is the spectrum of r = 1."""
    skies = {"model": model.measurement} | ({} if data is None else {"data": data})
    made = {
        "bandpowers": tables.bandpower_table(skies, layout, decoupler.edges),
        "bandpower_budget": model.budget,
        "mask_effect": model.mask_effect,
        "null_test": tables.null_table(skies, layout, decoupler.edges),
    }
    if tensor_bb is not None:
        estimate = best_estimate(model.measurement)
        b_maps = {p: at for at, (p, (_, field)) in enumerate(layout.maps.items()) if field == "B"}
        templates = {p: decoupler.windows[at, at] @ tensor_bb for p, at in b_maps.items()}
        covariances = {
            p: estimate.of(layout.pairs.index((at, at))).covariance for p, at in b_maps.items()
        }
        by_row, made["equivalent_r"] = tables.equivalent_r(model.budget, templates, covariances)
        made["bandpower_budget"] = model.budget.assign(equivalent_r=by_row)
    return made


def verdicts(
    made: Mapping[str, pd.DataFrame],
    model: Measurement,
    data: Measurement | None,
    layout: Layout,
    same_weights: bool,
    ensemble: Estimate | None = None,
) -> dict[str, Any]:
    """The tests of a measurement. ``ensemble``, a mean of many skies, replaces the model."""
    tests = []

    def test(kind: str, name: str, found: Estimate, expected: Estimate | None, at: int) -> None:
        own, other = found.of(at), None if expected is None else expected.of(at)
        chi2, freedom = chi_squared(
            own.power - (0 if other is None else other.power),
            own.covariance + (0 if other is None else other.covariance),
        )
        if freedom:
            tests.append({"test": kind, "of": name, "chi2": chi2, "freedom": freedom})

    labels, (noise, zero) = layout.labels, NULL_TESTS
    observed = model if data is None else data
    for at, (p, q) in enumerate(layout.pairs if data is not None else []):
        expected = ensemble or best_estimate(model)
        test("model", f"{labels[p]} × {labels[q]}", best_estimate(observed), expected, at)
    for at, label in enumerate(labels):
        if zero in observed:
            test(zero, label, observed[zero], None, at)
        # Two skies' own weights leave different amounts of the same noise.
        if data is not None and same_weights and noise in data and noise in model:
            test(noise, label, data[noise], model[noise], at)
    _add_probabilities(tests, warn=data is not None)

    found = {"sky": "model" if data is None else "data", "tests": tests, "masks": _masks(made)}
    if "equivalent_r" in made:
        found["equivalent_r"] = made["equivalent_r"].fillna("").to_dict("records")  # type: ignore[assignment]
    return found


def _add_probabilities(tests: list[dict[str, Any]], warn: bool) -> None:
    from scipy.special import chdtrc

    cures = {
        "model": "The model does not fit the data in %s (χ² = %.0f for %d bins), so its budget may "
        "not be the data's. Check its components, noise and beams.",
        NULL_TESTS[
            0
        ]: "The half-difference of %s is not the model's noise (χ² = %.0f for %d bins). "
        "Check the noise levels.",
        NULL_TESTS[1]: "The half-difference of %s correlates with the map (χ² = %.0f for %d bins). "
        "Check that the splits have the same gain, beam and noise level.",
    }
    for one in tests:
        one["probability"] = float(chdtrc(one["freedom"], one["chi2"]))
        if warn and one["probability"] < _UNLIKELY:
            _log.warning(cures[one["test"]], one["of"], one["chi2"], one["freedom"])


def _masks(made: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """For each map whose signal is known, what the masks do to it, and the bins that they spoil."""
    found = {}
    budget = made["bandpower_budget"]
    for p in budget.p.unique():
        effect = made["mask_effect"].query("p == @p")
        leakage = budget.query("p == @p and part == 'leakage'")["power"].to_numpy()
        rows = made["bandpowers"].query("sky == 'model' and estimator == 'auto' and p == q == @p")
        spoilt = np.zeros(len(rows), dtype=bool)
        if len(effect):
            spoilt |= effect["change"].abs().to_numpy() > _LARGEST_CHANGE
        if len(leakage):
            spoilt |= np.abs(leakage) > _LARGEST_LEAK * rows["error"].to_numpy()
        runs = np.flatnonzero(np.diff(np.concatenate([[0], spoilt, [0]]))).reshape(-1, 2)
        ranges = [f"{rows['ell_min'].iloc[a]} to {rows['ell_max'].iloc[b - 1]}" for a, b in runs]
        if len(effect):
            found[p] = {"change": float(effect["change"].abs().max()), "untrusted": ranges}
        if ranges:
            _log.warning(
                "The bandpowers of %s cannot be trusted at ℓ = %s, where the masks change its "
                "signal by over 5%% or leak E into it. Leave those bins out, or apodise more.",
                *(p, ", ".join(ranges)),
            )
    return found
