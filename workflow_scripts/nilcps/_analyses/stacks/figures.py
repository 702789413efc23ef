"""The stacks against their radius, their pictures, and their budget."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from nilcps._figures.bandpowers import panel_grid
from nilcps._figures.contaminants import contaminants_figure
from nilcps._figures.labels import map_unit
from nilcps._figures.style import COLOURS, MARKERS, Style


def _radius_axis(panel: Axes) -> None:
    panel.set_xlabel("radius of the disc [arcmin]")


def stacks_figure(style: Style, stacks: pd.DataFrame, nulls: pd.DataFrame) -> Figure:
    cases = stacks.groupby([stacks["name"], stacks["p"].map(style.layout.signals)], sort=False)
    figure, panels = panel_grid(len(cases))
    if len(cases) == 1:
        figure.set_size_inches(10, 4.8)
    order, last = list(stacks["p"].unique()), stacks["sky"].iloc[-1]
    for panel, ((name, signal), rows) in zip(panels, cases, strict=True):
        maps = list(rows["p"].unique())
        factor, unit = map_unit(style.units[maps[0]])
        radii = rows["radius_arcmin"].unique()
        step = 0.04 * (np.ptp(radii) or radii[0]) / max(len(radii) / 4, 1)
        panel.axhline(0, color="0.7", linewidth=0.6)
        for (sky, p), of_map in rows.groupby(["sky", "p"], sort=False):
            at = order.index(p)
            colour, marker = COLOURS[at % len(COLOURS)], MARKERS[at % len(MARKERS)]
            if sky != last:
                panel.plot(
                    radii, factor * of_map["value"], color=colour, alpha=0.6, label=f"{p}, model"
                )
                continue
            null = nulls[(nulls["sky"] == sky) & (nulls["name"] == name) & (nulls["p"] == p)]
            shifted = radii + step * (maps.index(p) - (len(maps) - 1) / 2)
            for table, label in ((of_map, f"{p}, {sky}"), (null, "open: random positions")):
                look: dict[str, Any] = {"color": colour, "markersize": 4, "label": label}
                look |= {"markerfacecolor": "white", "alpha": 0.5} if table is null else {}
                values, errors = factor * table["value"], factor * table["error"]
                panel.errorbar(
                    shifted + step / 3 * (table is null), values, errors, fmt=marker, **look
                )
        panel.set(title=f"{signal} on {name}", ylabel=f"{unit or 'y'} arcmin²")
        _radius_axis(panel)
    figure.suptitle("Stacked aperture photometry")
    return style.finish(figure, panels)


def stack_pictures_figure(style: Style, pictures: pd.DataFrame, stacks: pd.DataFrame) -> Figure:
    last = pictures["sky"].iloc[-1]
    pictures = pictures[pictures["sky"] == last]
    cases = pictures.groupby(["name", "p"], sort=False)
    figure, panels = panel_grid(len(cases))
    signals = pictures["p"].map(style.layout.signals)
    limits = pictures["value"].abs().groupby([pictures["name"], signals]).max()
    for panel, ((name, p), rows) in zip(panels, cases, strict=True):
        image = rows.pivot_table("value", "north_arcmin", "east_arcmin")
        factor, unit = map_unit(style.units[str(p)])
        limit = factor * limits[name, style.layout.signals[str(p)]] or 1
        reach = image.index[-1] * (1 + 1 / (len(image) - 1))
        look: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "origin": "lower"}
        look |= {"extent": (-reach, reach, -reach, reach), "interpolation": "spline16"}
        drawn = panel.imshow(factor * image, **look)
        for radius in stacks[stacks["name"] == name]["radius_arcmin"].unique():
            panel.add_patch(Circle((0, 0), radius, fill=False, color="0.3", linewidth=0.5))
        panel.set(title=f"{p} on {name}", xlabel="east [arcmin]", ylabel="north [arcmin]")
        panel.invert_xaxis()
        figure.colorbar(drawn, ax=panel, label=unit or "y", shrink=0.85)
    figure.suptitle(f"Stacked maps of the {last}")
    return style.titled(figure)


def stack_budget_figure(style: Style, budget: pd.DataFrame, stacks: pd.DataFrame) -> Figure:
    keys = ["name", "p", "radius_arcmin"]
    errors = stacks.drop_duplicates(keys, keep="last")[[*keys, "error"]]
    rows = budget.merge(errors, on=keys).rename(columns={"radius_arcmin": "x"})
    figure = contaminants_figure(style, rows, "{p} on {name}", _radius_axis)
    figure.suptitle("What contaminates the stacks")
    return figure
