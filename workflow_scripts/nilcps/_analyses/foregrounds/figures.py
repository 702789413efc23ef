"""GNILC's maps, their budget, and the template from them."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nilcps._figures.bandpowers import bin_axis, panel_grid, to_dl
from nilcps._figures.labels import power_unit
from nilcps._figures.style import (
    COLOURS,
    Style,
    bin_centres,
    flowing_panels,
    log_axis,
    marked_style,
)
from nilcps._files.units import KELVIN
from nilcps._spectra.bins import dl_factor

_COLUMNS = 3
_DECADES = 8
_PARTS = {"foregrounds": "true foregrounds", "lost": "lost", "error": "map − truth"}


def foreground_template_figure(
    style: Style, templates: pd.DataFrame, shares: pd.DataFrame | None = None
) -> Figure:
    figure, cells = flowing_panels(templates.p.nunique(), _COLUMNS)
    for (panel, strip), (p, rows) in zip(cells, templates.groupby("p", sort=False), strict=True):
        for dataset, of_dataset in rows.groupby("sky", sort=False):
            ell, (in_dl, label) = bin_centres(of_dataset), to_dl(style, of_dataset, str(p), str(p))
            colour, name = (
                "black" if dataset == "data" else COLOURS[0],
                f"template of the {dataset}",
            )
            values, errors = (in_dl * of_dataset[column] for column in ("power", "error"))
            panel.errorbar(ell, values, errors, fmt="o", color=colour, markersize=3.5, label=name)
        panel.set(title=f"{p} map", ylabel=label)
        if shares is None:
            strip.plot(
                ell, of_dataset["power"] / of_dataset["error"], "o", color=colour, markersize=3.5
            )
            strip.set_ylabel("template [σ]")
        else:
            true = shares[shares.p == p]
            panel.plot(
                ell, in_dl * true["residual"], color=COLOURS[2], label="the model's residual"
            )
            strip.axhline(1, color=COLOURS[2], linewidth=0.8)
            strip.errorbar(ell, true["share"], true["error"], fmt="o", color=COLOURS[0], ms=3.5)
            strip.set(ylabel="share", ylim=(-0.3, 1.6))
        if (
            (in_dl * of_dataset["power"]).max()
            > 30 * (floor := np.median(np.abs(in_dl * of_dataset["power"])))
            > 0
        ):
            panel.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(floor)))
        strip.axhline(0, color="0.8", linewidth=0.6)
        bin_axis(strip, of_dataset)
    figure.suptitle("GNILC's maps through the ILC's weights")
    return style.finish(figure, figure.axes)


def foreground_budget_figure(style: Style, budget: pd.DataFrame) -> Figure:
    """For the first, the middle and the last channel of each field."""
    budget = budget[budget.groupby(["field", "channel"])["power"].transform("any")]
    names = list(budget["channel"].unique())
    budget = budget[budget["channel"].isin([names[0], names[len(names) // 2], names[-1]])]
    labels = [
        f"{y} let in" if part == "let_in" else _PARTS.get(part, "")
        for part, y in zip(budget["part"], budget["component"], strict=True)
    ]
    budget = budget.assign(label=labels).query("label != ''")
    order, maps = list(budget["label"].unique()), budget.groupby(["field", "channel"], sort=False)
    figure, panels = panel_grid(len(maps))
    factor, unit = power_unit(KELVIN, KELVIN)
    for panel, ((field, channel), rows) in zip(panels, maps, strict=True):
        dl = factor * dl_factor(bin_centres(rows)) * rows["power"]
        for label, part in rows.groupby("label", sort=False):
            values = dl[part.index].where(dl > 0)
            panel.plot(
                bin_centres(part), values, label=label, **marked_style(order.index(label), 3)
            )
        log_axis(panel, dl.to_numpy(), _DECADES)
        panel.set(title=f"{channel}, {field}", ylabel=rf"$D_\ell$ [{unit}]")
        bin_axis(panel, rows)
    figure.suptitle("What GNILC's maps of the model lose and let in")
    return style.finish(figure, panels, columns=5)
