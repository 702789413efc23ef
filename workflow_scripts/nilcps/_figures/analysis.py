"""Error budgets, and the figures that compare them or the paper's other forms."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nilcps._figures.labels import budget_labels, power_unit
from nilcps._figures.style import (
    Style,
    bin_centres,
    ell_axis,
    line_style,
    log_axis,
    marked_style,
    new_figure,
    panels_with_strips,
    plot_magnitude,
)
from nilcps._spectra.bins import dl_factor
from nilcps._spectra.closure import error_scale
from nilcps._sphere.harmonics import FULL_SKY

_CONTAMINANTS = ["residual", "noise", "contaminant_cross"]


def budget_figure(style: Style, budget: pd.DataFrame) -> Figure:
    budget = budget.assign(label=budget_labels(budget["part"], budget["component"]))
    present = budget.groupby(["p", "label"])["power"].transform("any")
    budget = budget[present | (budget["label"] == "total")]
    labels = [label for label in budget["label"].unique() if label != "total"]
    figure, (row,) = panels_with_strips(1, budget.p.nunique())
    figure.set_figheight(5.6)
    for (panel, strip), (p, rows) in zip(row, budget.groupby("p", sort=False), strict=True):
        factor, axis_label = style.power_axis(style.units[str(p)], style.units[str(p)])
        to_dl = factor * dl_factor(bin_centres(rows))
        rows = rows.assign(ell=bin_centres(rows), dl=rows["power"] * to_dl)
        rows = rows.assign(error=rows.get("power_error", 0) * to_dl)
        total = rows[rows["label"] == "total"]
        panel.plot(total["ell"], total["dl"], color="0.75", linewidth=5, label="total")
        for label, part in rows[rows["label"] != "total"].groupby("label", sort=False):
            index = labels.index(label)
            plot_magnitude(panel, part.set_index("ell")["dl"], index, str(label), size=4.5)
            colour = line_style(index)["color"]
            panel.errorbar(part["ell"], part["dl"].abs(), part["error"], fmt="none", color=colour)
        log_axis(panel, rows["dl"].abs().to_numpy(), decades=7)
        panel.set(title=f"{p} ILC map", ylabel=axis_label)
        strip.axhline(0, color="0.8", linewidth=0.6)
        strip.plot(total["ell"], 100 * (total["master"] / total["power"] - 1), ".-", color="black")
        strip.set_ylabel("MASTER\nerror [%]")
        ell_axis(strip, int(rows["ell_max"].max()))
    return style.finish(figure, figure.axes)


def domains_figure(style: Style, budgets: pd.DataFrame) -> Figure:
    left_in = budgets[budgets["part"].isin(_CONTAMINANTS)]
    sums = left_in.groupby(["p", "domain", "ell_min", "ell_max"], sort=False)["power"].sum()
    figure, (row,) = panels_with_strips(1, budgets.p.nunique())
    for (panel, strip), (p, rows) in zip(
        row, sums.reset_index().groupby("p", sort=False), strict=False
    ):
        factor, label = style.power_axis(style.units[str(p)], style.units[str(p)])
        needlet = rows.loc[rows["domain"] == "needlet", "power"].to_numpy()
        for index, (domain, curve) in enumerate(rows.groupby("domain", sort=False)):
            ell, power = bin_centres(curve), curve["power"].to_numpy()
            look = marked_style(index, 4)
            panel.plot(ell, factor * dl_factor(ell) * power, label=f"{domain} ILC", **look)
            strip.plot(ell, power / needlet, **look)
        panel.set(title=f"Residuals and noise in the {p} map", ylabel=label, yscale="log")
        strip.set_yscale("log", base=2)
        strip.yaxis.set_major_formatter("{x:g}")
        strip.set_ylabel("over\nneedlet")
        ell_axis(strip, int(rows["ell_max"].max()))
    return style.finish(figure, figure.axes)


def scan_figure(style: Style, budgets: pd.DataFrame) -> Figure:
    own = budgets[(budgets["component"] == budgets["varied"]) & (budgets["factor"] > 0)]
    own = own.assign(variance=own["power"] * own["modes"] / FULL_SKY)
    sums = own.groupby(["varied", "p", "weights", "factor"])["variance"].sum().reset_index()
    scans, preserved = budgets["varied"].unique(), budgets.p.unique()
    figure = new_figure(len(scans), len(preserved))
    grid = figure.subplots(len(scans), len(preserved), squeeze=False)
    for row, y in zip(grid, scans, strict=True):
        for panel, p in zip(row, preserved, strict=True):
            factor, unit = power_unit(style.units[p], style.units[p])
            rows = sums[(sums["varied"] == y) & (sums.p == p)]
            for index, (kind, curve) in enumerate(rows.groupby("weights")):
                look = marked_style(index, 5)
                panel.loglog(
                    curve["factor"], factor * curve["variance"], label=f"{kind} weights", **look
                )
            panel.set_title(f"{y} → {p} ILC map")
            panel.set_xlabel(f"factor on the {y} map")
            panel.set_ylabel(rf"variance from $\ell \geq 2$ [{unit or 'dimensionless'}]")
    return style.finish(figure, figure.axes)


def binning_figure(style: Style, binned: pd.DataFrame) -> Figure:
    return _errors_figure(style, binned, "binned − exact")


def printed_figure(style: Style, printed: pd.DataFrame) -> Figure:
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
