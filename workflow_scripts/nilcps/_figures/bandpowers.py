"""Axes and panels for figures of bandpowers."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nilcps._figures.labels import power_unit
from nilcps._figures.style import Style, bin_centres, ell_axis, new_figure
from nilcps._spectra.bins import dl_factor
from nilcps._types import Array

_COLUMNS = 3
# A positive spectrum that spans more than this gets a logarithmic axis.
_WIDE_RANGE = 100


def to_dl(style: Style, rows: pd.DataFrame, p: str, q: str) -> tuple[Array, str]:
    factor, unit = power_unit(style.units[p], style.units[q])
    low, high = np.maximum(rows["ell_min"].to_numpy(), 1), rows["ell_max"].to_numpy()
    # Either way, it is exact for a flat D_ℓ.
    in_dl = dl_factor(bin_centres(rows)) if style.flat == "dl" else low * (high + 1) / (2 * math.pi)
    return factor * in_dl, rf"$D_\ell$ [{unit or 'dimensionless'}]"


def interval_of(rows: pd.DataFrame) -> Array:
    """The two ends of each bandpower's 68% interval. Earlier releases wrote only its error."""
    if "low" in rows:
        return rows[["low", "high"]].to_numpy().T
    return rows["power"].to_numpy() + np.outer([-1, 1], rows["error"])


def half_widths(rows: pd.DataFrame) -> Array:
    """Of those intervals. Unlike ``error``, they are not set by clusters that few skies have."""
    return np.ptp(interval_of(rows), axis=0) / 2


def covariance_note(rows: pd.DataFrame) -> str:
    """A title's second line."""
    methods = rows["covariance"].unique() if "covariance" in rows else []
    return f"\nErrors: {'; '.join(methods)}" * bool(len(methods))


def bin_axis(axes: Axes, rows: pd.DataFrame) -> None:
    """Logarithmic only for bins that widen."""
    widths = (rows["ell_max"] - rows["ell_min"] + 1).to_numpy()
    ell_axis(axes, int(rows["ell_max"].max()), int(rows["ell_min"].min()))
    axes.set_xscale("log" if widths.max() > 10 * widths.min() else "linear")


def log_if_wide(axes: Axes, values: Array) -> None:
    if 0 < _WIDE_RANGE * values.min() < values.max():
        axes.set_yscale("log")


def panel_grid(count: int) -> tuple[Figure, list[Axes]]:
    columns = min(count, _COLUMNS if count != 4 else 2)
    figure = new_figure(math.ceil(count / columns), columns)
    return figure, [
        figure.add_subplot(math.ceil(count / columns), columns, at + 1) for at in range(count)
    ]
