"""The error of binned bispectra in words, for the summary and the report."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd


def record(run: Mapping[str, Any], table: Callable[[str], pd.DataFrame]) -> dict[str, Any]:
    is_binned = "bispectrum_bin_width" in run["config"]["terms"]
    return {"binning_error": float(table("binned")["error"].abs().max())} if is_binned else {}


def summary(run: Mapping[str, Any]) -> list[str]:
    if "binning_error" not in run:
        return []
    return [
        f"Bispectra in bins of {run['config']['terms']['bispectrum_bin_width']} would change a "
        f"spectrum by up to {run['binning_error']:.1e} of the map's power."
    ]
