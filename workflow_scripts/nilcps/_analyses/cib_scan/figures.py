"""The CIB's index in each bin."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nilcps._figures.bandpowers import bin_axis, panel_grid
from nilcps._figures.style import COLOURS, Style, bin_centres


def cib_scan_figure(style: Style, table: pd.DataFrame) -> Figure:
    figure, (panel,) = panel_grid(1)
    figure.set_size_inches(10, 4)
    fitted = table.dropna()
    for at, (sky, rows) in enumerate(fitted.groupby("sky", sort=False)):
        colour = "black" if sky == "data" else COLOURS[0]
        ell = bin_centres(rows) + 0.1 * at * (rows["ell_max"] - rows["ell_min"]).to_numpy()
        panel.errorbar(
            ell, rows["beta"], rows["error"], fmt="o", color=colour, markersize=4, label=sky
        )
        weights = rows["error"] ** -2.0
        mean, error = np.average(rows["beta"], weights=weights), weights.sum() ** -0.5
        panel.axhspan(mean - error, mean + error, color=colour, alpha=0.15, linewidth=0)
    reach = 2 * fitted["error"].median()
    panel.set(ylabel="β", ylim=(fitted["beta"].min() - reach, fitted["beta"].max() + reach))
    bin_axis(panel, table)
    figure.suptitle("The index of the CIB that follows the tracer")
    return style.finish(figure, [panel])
