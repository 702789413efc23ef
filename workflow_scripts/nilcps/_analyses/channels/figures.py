"""The mean weights and the responses against ℓ."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nilcps._figures.bandpowers import panel_grid
from nilcps._figures.labels import weight_unit
from nilcps._figures.style import Style, line_style

# Misses below this per cent are drawn on a linear scale.
_LINEAR_PERCENT = 0.1


def mean_weights_figure(style: Style, table: pd.DataFrame) -> Figure:
    figure, panels = panel_grid(table.p.nunique())
    for panel, (p, rows) in zip(panels, table.groupby("p", sort=False), strict=True):
        panel.axhline(0, color="0.8", linewidth=0.6)
        for index, (channel, curve) in enumerate(rows.groupby("channel", sort=False)):
            weight = curve["weight"].where(curve["weight"] != 0)
            if weight.notna().any():
                panel.plot(curve["ell"], weight, label=channel, **line_style(index))
        label = f"mean weight [{weight_unit(style.units[str(p)])}]"
        panel.set(title=f"{p} map", xlabel=r"$\ell$", ylabel=label, xlim=(0, rows["ell"].max()))
    figure.suptitle("The mean weight of each channel")
    return style.finish(figure, panels, columns=6)


def responses_figure(style: Style, table: pd.DataFrame) -> Figure:
    figure, panels = panel_grid(table.p.nunique())
    names = list(table["response"].unique())
    for panel, (p, rows) in zip(panels, table.groupby("p", sort=False), strict=True):
        for name, curve in rows.groupby("response", sort=False):
            colour = line_style(names.index(name))["color"]
            panel.plot(curve["ell"], 100 * curve["miss"], color=colour, label=name)
            if not np.allclose(curve["miss"], curve["miss_in_all_modes"]):
                panel.plot(curve["ell"], 100 * curve["miss_in_all_modes"], ":", color=colour)
        reach = max(
            150 * rows[["miss", "miss_in_all_modes"]].abs().to_numpy().max(), _LINEAR_PERCENT
        )
        panel.set_yscale("symlog", linthresh=_LINEAR_PERCENT)
        panel.yaxis.set_major_formatter("{x:g}")
        panel.set(title=f"{p} map", xlabel=r"$\ell$", ylabel="miss [%]", ylim=(-reach, reach))
    figure.suptitle("How far the constraints miss")
    return style.finish(figure, panels)
