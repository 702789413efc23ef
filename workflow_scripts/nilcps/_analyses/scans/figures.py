"""What a component leaves in the ILC maps, against its amplitude."""

import pandas as pd
from matplotlib.figure import Figure

from nilcps._figures.labels import power_unit
from nilcps._figures.style import Style, marked_style, new_figure
from nilcps._sphere.harmonics import FULL_SKY


def scan_figure(style: Style, budgets: pd.DataFrame) -> Figure:
    of_varied = budgets[(budgets["component"] == budgets["varied"]) & (budgets["factor"] > 0)]
    of_varied = of_varied.assign(variance=of_varied["power"] * of_varied["modes"] / FULL_SKY)
    sums = of_varied.groupby(["varied", "p", "weights", "factor"])["variance"].sum().reset_index()
    scans, preserved = budgets["varied"].unique(), budgets.p.unique()
    figure = new_figure(len(scans), len(preserved))
    grid = figure.subplots(len(scans), len(preserved), squeeze=False)
    for row, y in zip(grid, scans, strict=True):
        for panel, p in zip(row, preserved, strict=True):
            factor, unit = power_unit(style.units[p], style.units[p])
            rows = sums[(sums["varied"] == y) & (sums.p == p)]
            for index, (kind, curve) in enumerate(rows.groupby("weights")):
                look = marked_style(index, 5)
                panel.semilogx(
                    curve["factor"], factor * curve["variance"], label=f"{kind} weights", **look
                )
            # An unpolarised component leaves nothing in E or B.
            panel.set_yscale("log" if rows["variance"].max() > 0 else "linear")
            panel.set_title(f"{y} → {p} ILC map")
            panel.set_xlabel(f"factor on the {y} map")
            panel.set_ylabel(rf"variance from $\ell \geq 2$ [{unit or 'dimensionless'}]")
    return style.finish(figure, figure.axes)
