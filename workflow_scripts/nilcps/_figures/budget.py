"""The figure of an error budget."""

import pandas as pd
from matplotlib.figure import Figure

from nilcps._figures.labels import budget_labels
from nilcps._figures.style import (
    Style,
    bin_centres,
    ell_axis,
    flowing_panels,
    line_style,
    log_axis,
    plot_magnitude,
)
from nilcps._spectra.bins import dl_factor
from nilcps._spectra.budget import with_correlations

_COLUMNS = 3


def budget_figure(
    style: Style, budget: pd.DataFrame, signal_cross: pd.DataFrame | None = None
) -> Figure:
    budget = with_correlations(budget, signal_cross)
    budget = budget.assign(label=budget_labels(budget["part"], budget["component"]))
    present = budget.groupby(["p", "label"])["power"].transform("any")
    budget = budget[present | (budget["label"] == "total")]
    labels = [label for label in budget["label"].unique() if label != "total"]
    figure, row = flowing_panels(budget.p.nunique(), _COLUMNS)
    figure.set_figheight(figure.get_figheight() + 0.9)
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
