"""What the auto-spectrum of each ILC map is made of."""

from collections.abc import Collection, Mapping, Sequence

import pandas as pd

from nilcps._spectra.bins import binned, even_edges, growing_edges
from nilcps._types import IntArray

BUDGET_COLUMNS = ["p", "q", "y", "z", "ell", "aa_ww", "analytic"]
"""What a budget needs of the terms."""
_DEFAULT_BINS = 12
_PARTS = [
    "signal",
    "leakage",
    "residual",
    "refill",
    "noise",
    "correlation",
    "signal_cross",
    "ilc_bias",
    "contaminant_cross",
    "total",
]


def part_of(signal: str, y: str, z: str, noise: Collection[str]) -> str:
    """Where the terms of (y, z) count, in the map that preserves ``signal``."""
    if y != z:
        return "ilc_bias" if signal in (y, z) else "contaminant_cross"
    return "signal" if y == signal else "noise" if y in noise else "residual"


def in_order(budget: pd.DataFrame, maps: Sequence[str]) -> pd.DataFrame:
    order = {"p": list(maps), "part": _PARTS}
    return budget.sort_values(
        list(order), key=lambda column: column.map(order[str(column.name)].index), kind="stable"
    ).reset_index(drop=True)


def budget_edges(lmax: int, bin_width: int | None) -> IntArray:
    return growing_edges(_DEFAULT_BINS, lmax) if bin_width is None else even_edges(bin_width, lmax)


def error_budget(
    terms: pd.DataFrame, signals: Mapping[str, str], noise: Collection[str], bin_width: int | None
) -> pd.DataFrame:
    """The parts of each map's C_ℓ in bins. All but ``total`` add up to it.

    ``ilc_bias`` is the signal times everything else, in both orders. ``contaminant_cross`` is
    the other y ≠ z terms. ``master`` is what ``aa_ww`` alone gives for each part.
    ``signals`` names the component that each map preserves.
    """
    edges = budget_edges(int(terms["ell"].max()), bin_width)
    autos = terms[terms.p == terms.q]
    same = autos.y == autos.z
    keys = zip(autos.p.tolist(), autos.y.tolist(), autos.z.tolist(), strict=True)
    part = [part_of(signals[p], y, z, noise) for p, y, z in keys]
    rows = pd.concat(
        [
            autos.assign(part=part, component=autos.y.where(same)),
            autos.assign(part="total", component=None),
        ],
        ignore_index=True,
    ).rename(columns={"analytic": "power", "aa_ww": "master"})
    budget = binned(rows, ["p", "part", "component"], ["power", "master"], edges)
    return in_order(budget, list(signals))


def with_correlations(budget: pd.DataFrame, signal_cross: pd.DataFrame | None) -> pd.DataFrame:
    """For display: the sky's own correlations leave ``ilc_bias``, and get rows of their own."""
    if signal_cross is None or not signal_cross["sky"].any():
        return budget
    rows = signal_cross[signal_cross.groupby(["p", "component"])["sky"].transform("any")]
    bins = ["p", "ell_min", "ell_max"]
    if set(rows["ell_max"]) != set(budget["ell_max"]):
        return budget.replace({"part": {"ilc_bias": "signal_cross"}})
    columns = [column for column in ("power", "cross_split") if column in budget]
    sums = budget[bins].merge(rows.groupby(bins, as_index=False)[["sky"]].sum(), "left")["sky"]
    moved = sums.fillna(0).to_numpy() * (budget["part"] == "ilc_bias")
    rest = budget.assign(**{column: budget[column] - moved for column in columns})
    correlations = rows.assign(part="correlation", **dict.fromkeys(columns, rows["sky"]))
    return in_order(
        pd.concat([rest, correlations.filter(budget.columns)]), list(budget["p"].unique())
    )


def master_error(budget: pd.DataFrame) -> dict[str, dict[str, float]]:
    """For each map, the largest fraction by which MASTER alone misses a bin.

    Once of the whole spectrum, and once of the contaminants' and the noise's own power.
    """

    def largest(rows: pd.DataFrame) -> float:
        sums = rows.groupby("ell_min")[["master", "power"]].sum()
        sums = sums[sums["power"] > 0]
        return float((sums["master"] / sums["power"] - 1).abs().max()) if len(sums) else 0.0

    return {
        str(p): {
            "total": largest(rows[rows.part == "total"]),
            "contaminants": largest(rows[rows.part.isin(["residual", "noise"])]),
        }
        for p, rows in budget.groupby("p", sort=False)
    }
