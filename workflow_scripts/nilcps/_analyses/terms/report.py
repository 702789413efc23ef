"""The budget of the model's maps in words, and as a table for the report."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nilcps._figures.labels import budget_labels, listed, power_unit
from nilcps._layout import Layout
from nilcps._spectra.budget import master_error, with_correlations

# The smallest share of a map's variance that the summary names.
_SHOWN = 0.001


def record(run: Mapping[str, Any], table: Callable[[str], pd.DataFrame]) -> dict[str, Any]:
    budget = table("budget")
    shown = with_correlations(budget, table("signal_cross"))
    shares = {p: _variance_shares(rows) for p, rows in shown.groupby("p", sort=False)}
    return {"master_error": master_error(budget), "variance_shares": shares}


def _variance_shares(budget: pd.DataFrame) -> dict[str, float]:
    """Of each part of one map, from ℓ = 2. The largest comes first."""
    labels = budget_labels(budget["part"], budget["component"])
    variances = (budget["power"] * budget["modes"]).groupby(np.array(labels)).sum()
    total = variances.pop("total")
    shares = (variances / total if total > 0 else variances[:0]).sort_values(key=abs)
    return {str(label): float(share) for label, share in shares[::-1].items()}


def summary(run: Mapping[str, Any]) -> list[str]:
    lines = []
    for p, shares in run["variance_shares"].items():
        parts = [f"{share:.1%} {part}" for part, share in shares.items() if abs(share) >= _SHOWN]
        if parts:
            lines.append(f"The variance of the model's {p} map is {listed(parts)}.")
    for p, error in run["master_error"].items():
        others = [y for y in run["components"] if y != Layout.of_record(run).signals[p]]
        rest = f", and that of its {listed(others)} by {error['contaminants']:.2%}" * bool(others)
        lines.append(
            f"MASTER alone would miss the spectrum of the model's {p} map by up to "
            f"{error['total']:.2%} in an ℓ-bin{rest}."
        )
    if run["f_sky"] is not None:
        lines.append(
            f"The sky is masked: the terms are pseudo-C_ℓ, with f_sky = {run['f_sky']:.4f}."
        )
    if {"mask", "mask_clusters"} & run["config"].get("bandpowers", {}).keys():
        lines.append("This budget also holds the sky that the bandpowers' mask leaves out.")
    return lines


def budgets(run: Mapping[str, Any], table: Callable[[str], pd.DataFrame]) -> list[dict[str, Any]]:
    budget = with_correlations(table("budget"), table("signal_cross"))
    return [_budget(str(p), run["units"][p], rows) for p, rows in budget.groupby("p", sort=False)]


def _budget(name: str, unit: str, rows: pd.DataFrame) -> dict[str, Any]:
    """A row for each ℓ-bin: the total, and each part as a share of it."""
    labels = budget_labels(rows["part"], rows["component"])
    table = rows.assign(label=labels).pivot_table(
        index=["ell_min", "ell_max"], columns="label", values="power", sort=False
    )
    total = table.pop("total")
    table = table.loc[:, table.any()]
    master = rows.loc[rows["part"] == "total", "master"].to_numpy()
    factor, symbol = power_unit(unit, unit)
    shares = table.div(total, axis=0).assign(**{"MASTER alone": master / total})
    return {
        "name": name,
        "unit": symbol or "dimensionless",
        "columns": list(shares.columns),
        "rows": [
            {"low": low, "high": high, "total": factor * power, "shares": 100 * row}
            for (low, high), power, row in zip(table.index, total, shares.to_numpy(), strict=True)
        ],
    }
