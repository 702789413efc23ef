"""How far the other forms are from the exact terms."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nilcps._figures.style import Style, ell_axis, line_style, new_figure
from nilcps._spectra.closure import error_scale


def binned_figure(style: Style, binned: pd.DataFrame) -> Figure:
    return _errors_figure(style, binned, "binned − exact")


def as_printed_figure(style: Style, printed: pd.DataFrame) -> Figure:
    error = (printed["analytic"] - printed["direct"]) / error_scale(printed)
    return _errors_figure(style, printed.assign(error=error), "printed − direct")


def _errors_figure(style: Style, table: pd.DataFrame, difference: str) -> Figure:
    autos = table[(table.p == table.q) & (table.y == table.z)]
    figure = new_figure(1, autos.p.nunique())
    panels = np.ravel(figure.subplots(1, autos.p.nunique(), squeeze=False))
    for panel, (p, rows) in zip(panels, autos.groupby("p", sort=False), strict=True):
        for index, (y, curve) in enumerate(rows.groupby("y", sort=False)):
            panel.plot(100 * style.in_bins(curve, ["error"])["error"], label=y, **line_style(index))
        panel.set(title=f"{p} ILC map", ylabel=f"{difference} [% of the map's power]")
        ell_axis(panel, int(rows["ell"].max()))
    return style.finish(figure, figure.axes)
