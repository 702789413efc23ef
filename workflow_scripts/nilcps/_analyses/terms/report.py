"""Its lines of the summary, which its section of the report shows too."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from nilcps._figures.labels import budget_labels, listed, power_unit
from nilcps._layout import Layout
from nilcps._spectra.budget import master_error


def record(run: Mapping[str, Any], table: Callable[[str], pd.DataFrame]) -> dict[str, Any]:
    return {"master_error": master_error(table("budget"))}


def summary(run: Mapping[str, Any]) -> list[str]:
    lines = []
    if run["f_sky"] is not None:
        lines.append(
            f"The sky is masked: the terms are pseudo-C_ℓ, with f_sky = {run['f_sky']:.4f}."
        )
    for p, error in run["master_error"].items():
        others = [y for y in run["components"] if y != Layout(run["fields"]).signals[p]]
        rest = f", and the power of {listed(others)} by {error['contaminants']:.2%}" * bool(others)
        lines.append(
            f"MASTER alone would miss the {p} map's spectrum by up to {error['total']:.2%} in an "
            f"ℓ-bin{rest}."
        )
    return lines


def budgets(run: Mapping[str, Any], budget: pd.DataFrame) -> list[dict[str, Any]]:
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
