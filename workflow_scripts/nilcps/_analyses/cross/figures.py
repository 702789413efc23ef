"""The three terms of each cross-spectrum, against direct propagation."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nilcps._figures.propagation import draw_terms
from nilcps._figures.style import Style, panels_with_strips
from nilcps._files.units import DIMENSIONLESS, KELVIN
from nilcps._spectra.closure import map_power

_CROSS_TERMS = {name: name for name in ("w_aa", "a_aw", "aaw")}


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
