"""The trade between residuals and noise, and the choice that follows."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nilcps._analyses.deprojections.report import what_is_measured
from nilcps._figures.bandpowers import panel_grid, to_dl
from nilcps._figures.style import Style, log_axis, marked_style
from nilcps._terms.terms import TERM_NAMES


def deprojections_figure(style: Style, table: pd.DataFrame) -> Figure:
    """For the last map: the terms of each other component, or else of the signal, over all bins."""
    p = table.p.iloc[-1]
    rows = table[table.p == p]
    others = rows[
        (rows.y != style.layout.signals[p]) & rows.groupby("y")["analytic"].transform("any")
    ]
    rows = others if len(others) else rows
    in_dl, label = to_dl(style, rows, p, p)
    values = [*TERM_NAMES[:-1], "analytic"]
    means = rows[values].mul(in_dl, axis=0).groupby([rows.y, rows["deproject"]], sort=False).mean()
    figure, panels = panel_grid(rows.y.nunique())
    figure.set_figheight(figure.get_figheight() + 1)
    for panel, (y, of_component) in zip(panels, means.groupby("y", sort=False), strict=False):
        steps = [
            name.replace(" ", "\n") for name in of_component.index.get_level_values("deproject")
        ]
        panel.plot(steps, of_component["analytic"], color="0.75", linewidth=5, label="sum")
        for index, term in enumerate(values[:-1]):
            panel.plot(steps, of_component[term], label=term, linewidth=1, **marked_style(index, 5))
        panel.set_yscale(
            "symlog",
            linthresh=10 ** np.floor(np.log10(max(of_component.abs().max().max(), 1e-290) / 300)),
        )
        panel.set(title=f"{y} in the {p} map", ylabel=f"mean {label}", xlabel="deprojected")
        panel.tick_params(axis="x", labelsize=7)
    figure.suptitle("The trade between residuals and noise")
    return style.finish(figure, panels, columns=6)


def deprojection_choice_figure(style: Style, table: pd.DataFrame) -> Figure:
    cases = table.groupby(["sky", "p", "measures"], sort=False)
    figure, panels = panel_grid(len(cases))
    figure.set_figheight(figure.get_figheight() + 1)
    for panel, ((dataset, p, measures), rows) in zip(panels, cases, strict=True):
        steps = [name.replace(" ", "\n") for name in rows["deproject"]]
        panel.plot(steps, rows["total"], color="0.75", linewidth=5, label="both, in quadrature")
        for index, (column, label) in enumerate({"sigma": "σ", "bias": "bias"}.items()):
            values = rows[column].abs().where(rows[column] != 0)
            panel.plot(steps, values, label=label, linewidth=1, **marked_style(index, 5))
        best = int(rows["best"].to_numpy().argmax())
        panel.plot(best, rows["total"].iloc[best], "k*", markersize=11, label="least")
        log_axis(panel, rows[["sigma", "bias", "total"]].abs().to_numpy(), 4)
        measured = what_is_measured(str(measures)).replace("cross-spectrum with", "spectrum ×")
        panel.set(
            title=f"{p} map of the {dataset}", ylabel=f"error of {measured}", xlabel="deprojected"
        )
        panel.tick_params(axis="x", labelsize=7)
    figure.suptitle("Each deprojection, with its bias counted")
    return style.finish(figure, panels)
