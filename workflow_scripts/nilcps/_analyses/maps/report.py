"""What was done to the maps, for the summary and the report."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

_MOST_NOTES = 4


def record(run: Mapping[str, Any], table: Callable[[str], pd.DataFrame]) -> dict[str, Any]:
    limits = table("band_limit")
    return {"band_limit_change": float(limits["change"][limits["p"].isin(run["preserved"])].max())}


def summary(run: Mapping[str, Any]) -> list[str]:
    lines, notes, change = [], run["notes"], run["band_limit_change"]
    if not run["components"]:
        lines.append(
            "The run has no model of the sky, so it cannot tell how much of the bandpowers is "
            "foreground. Add components for a budget."
        )
    lines.append(
        f"Band-limiting the weights changes an ILC map by up to {change:.1e} rms in an ℓ-bin."
    )
    return lines + (notes if len(notes) <= _MOST_NOTES else [" ".join(notes)])
