"""The bandpowers in words, for the summary and the report."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nilcps._analyses.bandpowers.diagnostics import subject_of
from nilcps._figures.bandpowers import half_widths
from nilcps._figures.labels import budget_labels, listed
from nilcps._spectra.bandpowers import CROSS_SPLIT, NULL_TESTS
from nilcps._spectra.budget import with_correlations

# Errors that are this many times the Gaussian ones are worth a word.
_NOT_GAUSSIAN = 1.2

TEST_NAMES = {
    "model": "Data against model",
    NULL_TESTS[0]: "Half-difference against the model's noise",
    NULL_TESTS[1]: "Half-difference × map against zero",
}


def record(run: Mapping[str, Any], table: Callable[[str], pd.DataFrame]) -> dict[str, Any]:
    """Of each map's auto-spectrum: how well it is measured, and what biases it most."""
    chosen, rows = run["bandpowers"], table("bandpowers")
    is_chosen = (rows["sky"] == chosen["sky"]) & (rows["estimator"] == chosen["estimator"])
    budget, by_map = None, {}
    if run["components"]:
        budget = with_correlations(table("bandpower_budget"), table("bandpower_signal_cross"))
    rows = rows.assign(error=half_widths(rows))
    for p, bins in rows[is_chosen & (rows.p == rows.q) & (rows.error > 0)].groupby("p", sort=False):
        by_map[p] = {
            "bins": len(bins),
            "ell_min": int(bins["ell_min"].min()),
            "ell_max": int(bins["ell_max"].max()),
            "median_over_error": float((bins["power"] / bins["error"]).median()),
        }
        if budget is not None:
            by_map[p] |= _largest_bias(budget[budget.p == p], bins)
    return {"auto_spectra": by_map}


def _largest_bias(budget: pd.DataFrame, bins: pd.DataFrame) -> dict[str, Any]:
    labels = budget_labels(budget["part"], budget["component"])
    parts = budget.assign(label=labels).merge(bins[["ell_min", "error"]], on="ell_min")
    parts = parts[~parts["part"].isin(["total", "signal"])]
    sigmas = (parts[CROSS_SPLIT if CROSS_SPLIT in parts else "power"] / parts["error"]).to_numpy()
    if not sigmas.any():
        return {}
    worst = np.abs(sigmas).argmax()
    return {"largest_bias": parts["label"].iloc[worst], "bias_over_sigma": float(sigmas[worst])}


def summary(run: Mapping[str, Any]) -> list[str]:
    return [*_measurement(run), *_tests(run), *_masks(run), *_equivalent_r(run)]


def _measurement(run: Mapping[str, Any]) -> list[str]:
    spectra, chosen = run["auto_spectra"], run["bandpowers"]
    if not spectra:
        return []
    first = next(iter(spectra.values()))
    noise = "free of noise bias" if chosen["estimator"] == CROSS_SPLIT else "with their noise"
    ratios = [f"{row['median_over_error']:.1f} in {p}" for p, row in spectra.items()]
    lines = [
        f"Bandpowers of the {chosen['sky']}, {noise}: {first['bins']} bins from ℓ = "
        f"{first['ell_min']} to {first['ell_max']}. The median of power / error is "
        f"{listed(ratios)}."
    ]
    ratios = [f"{r:.1f} in {p}" for p, r in chosen["over_gaussian"].items() if r > _NOT_GAUSSIAN]
    lines.append(f"Their covariance is: {chosen['covariance']}.")
    if ratios:
        lines[-1] += f" An amplitude's error over the Gaussian one is {listed(ratios)}."
    biases = [
        f"{row['largest_bias']} in {p} ({row['bias_over_sigma']:+.1f}σ)"
        for p, row in spectra.items()
        if "largest_bias" in row
    ]
    if biases:
        lines.append(f"On the model, the largest bias of a bandpower is: {'; '.join(biases)}.")
    return lines


def _tests(run: Mapping[str, Any]) -> list[str]:
    """Spectra of two different maps are left to the report's table."""
    autos = [t for t in run["bandpowers"]["tests"] if len(set(t["of"].split(" × "))) == 1]
    lines = []
    for kind, name in TEST_NAMES.items():
        results = [
            f"{subject_of(test).partition(' × ')[0]} {test['chi2']:.1f} for {test['freedom']} bins "
            f"(PTE = {test['probability']:.2g})"
            for test in autos
            if test["test"] == kind
        ]
        if results:
            lines.append(f"{name}, χ²: {'; '.join(results)}.")
            if kind == "model" and "likelihood" in run:
                lines[-1] += " That model has the config's cosmology, and not the best fit."
    return lines


def _masks(run: Mapping[str, Any]) -> list[str]:
    if masks := run["bandpowers"]["masks"]:
        changes = (f"{effect['change']:.2%} in {p}" for p, effect in masks.items())
        has_errors = any("errors" in channel for channel in run["config"]["channels"])
        cause = "the channels' errors and any masks" if has_errors else "the masks"
        return [
            f"On the model, {cause} change the signal's bandpowers by up to {', '.join(changes)}."
        ]
    if run["f_sky"] is not None and run["components"]:
        return ["What the mask does to the signal is not known: the model has no whole-sky signal."]
    return []


def _equivalent_r(run: Mapping[str, Any]) -> list[str]:
    rows, lines = run["bandpowers"].get("equivalent_r", []), []
    labels = budget_labels(*([row[key] for row in rows] for key in ("part", "component")))
    fits = [
        row | {"label": label}
        for row, label in zip(rows, labels, strict=True)
        if row["part"] not in ("total", "signal") and row["r"]
    ]
    for p in dict.fromkeys(fit["p"] for fit in fits):
        of_map = [fit for fit in fits if fit["p"] == p]
        parts = ", ".join(f"{fit['label']} {fit['r']:.1e}" for fit in of_map)
        lines.append(f"Equivalent r in {p}, with σ(r) = {of_map[0]['sigma_r']:.1e}: {parts}.")
    return lines
