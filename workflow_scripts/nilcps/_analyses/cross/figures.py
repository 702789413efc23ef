"""The cross-bandpowers, their budget, and the three terms against direct propagation."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nilcps._figures.bandpowers import bin_axis, covariance_note, panel_grid, to_dl
from nilcps._figures.contaminants import contaminants_figure
from nilcps._figures.propagation import draw_terms
from nilcps._figures.style import COLOURS, MARKERS, Style, bin_centres, panels_with_strips
from nilcps._files.units import DIMENSIONLESS, KELVIN
from nilcps._spectra.closure import map_power

_CROSS_TERMS = {name: name for name in ("w_aa", "a_aw", "aaw")}


def cross_bandpowers_figure(style: Style, table: pd.DataFrame) -> Figure:
    cases = table.groupby([table["map"], table["p"].map(style.layout.signals)], sort=False)
    figure, panels = panel_grid(len(cases))
    if len(cases) == 1:
        figure.set_size_inches(10, 4.8)
    order = list(table["p"].unique())
    for panel, ((name, signal), rows) in zip(panels, cases, strict=True):
        panel.axhline(0, color="0.7", linewidth=0.6)
        last, maps = rows["sky"].iloc[-1], list(rows["p"].unique())
        for (sky, p), bins in rows.groupby(["sky", "p"], sort=False):
            in_dl, label = to_dl(style, bins, str(p), str(name))
            at, widths = order.index(p), (bins["ell_max"] - bins["ell_min"] + 1).to_numpy()
            colour, values = COLOURS[at % len(COLOURS)], in_dl * bins["power"]
            if sky != last:
                panel.plot(bin_centres(bins), values, color=colour, alpha=0.6, label=f"{p}, model")
                continue
            ell = bin_centres(bins) + 0.4 * widths * ((maps.index(p) + 0.5) / len(maps) - 0.5)
            look: dict[str, Any] = {"color": colour, "markersize": 4, "label": f"{p}, {sky}"}
            panel.errorbar(
                ell, values, in_dl * bins["error"], fmt=MARKERS[at % len(MARKERS)], **look
            )
        if style.units[str(name)] not in (KELVIN, DIMENSIONLESS, ""):
            label += f" × unit of {name}"
        panel.set(title=f"{signal} × {name}", ylabel=label)
        bin_axis(panel, rows)
    note = covariance_note(table)
    figure.suptitle(f"Cross-bandpowers, corrected for the masks and the beams{note}")
    return style.finish(figure, panels)


def cross_budget_figure(style: Style, budget: pd.DataFrame, bandpowers: pd.DataFrame) -> Figure:
    keys = ["p", "map", "ell_min", "ell_max"]
    errors = bandpowers.drop_duplicates(keys, keep="last")[[*keys, "error"]]
    rows = budget.merge(errors, on=keys).rename(columns={"map": "name", "power": "value"})
    rows["x"] = bin_centres(rows)
    figure = contaminants_figure(style, rows, "{p} × {name}", lambda panel: bin_axis(panel, rows))
    figure.suptitle("What contaminates the cross-bandpowers")
    return figure


def cross_figure(style: Style, cross: pd.DataFrame, terms: pd.DataFrame) -> Figure:
    values = dict.fromkeys([*_CROSS_TERMS, "analytic", "direct"], "sum") | {"map_power": "first"}
    totals = cross.groupby(["map", "p", "ell"], sort=False).agg(values).reset_index()
    totals["scale"] = np.sqrt(map_power(terms, totals, "p") * totals["map_power"])
    preserved, tracers = totals.p.unique(), totals["map"].unique()
    figure, grid = panels_with_strips(len(tracers), len(preserved))
    for row, tracer in zip(grid, tracers, strict=True):
        for (panel, strip), p in zip(row, preserved, strict=True):
            rows = totals[(totals.p == p) & (totals["map"] == tracer)]
            unit = style.units.get(tracer, style.units.get(tracer.removesuffix("_T"), KELVIN))
            draw_terms(style, panel, strip, rows, _CROSS_TERMS, style.units[p], unit)
            if unit not in (KELVIN, DIMENSIONLESS):
                panel.set_ylabel(f"{panel.get_ylabel()} × unit of {tracer}")
            panel.set_title(f"{p} ILC map × {tracer}")
    return style.finish(figure, figure.axes)
