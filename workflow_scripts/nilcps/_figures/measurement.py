"""Bandpowers, their budget and their tests."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nilcps._figures.labels import budget_label, power_unit
from nilcps._figures.style import (
    COLOURS,
    Style,
    bin_centres,
    ell_axis,
    marked_style,
    new_figure,
    panels_with_strips,
)
from nilcps._spectra.measurement import AUTO, CROSS_SPLIT, NULL_TESTS
from nilcps._terms.terms import TERM_NAMES
from nilcps._types import Array

_COLUMNS = 3
# A positive spectrum that spans more than this gets a logarithmic axis.
_WIDE_RANGE = 100


def _best(bandpowers: pd.DataFrame) -> pd.DataFrame:
    estimator = CROSS_SPLIT if (bandpowers["estimator"] == CROSS_SPLIT).any() else AUTO
    return bandpowers[bandpowers["estimator"] == estimator]


def _to_dl(style: Style, rows: pd.DataFrame, p: str, q: str) -> tuple[Array, str]:
    factor, unit = power_unit(style.units[p], style.units[q])
    # A bandpower is a mean of C_ℓ, so this is exact for a flat D_ℓ.
    low, high = np.maximum(rows["ell_min"].to_numpy(), 1), rows["ell_max"].to_numpy()
    return factor * low * (high + 1) / (2 * math.pi), rf"$D_\ell$ [{unit or 'dimensionless'}]"


def _bin_axis(axes: Axes, rows: pd.DataFrame) -> None:
    """Logarithmic only for bins that widen."""
    widths = (rows["ell_max"] - rows["ell_min"] + 1).to_numpy()
    ell_axis(axes, int(rows["ell_max"].max()), int(rows["ell_min"].min()))
    axes.set_xscale("log" if widths.max() > 10 * widths.min() else "linear")


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    columns = min(count, _COLUMNS if count != 4 else 2)
    figure = new_figure(math.ceil(count / columns), columns)
    return figure, [
        figure.add_subplot(math.ceil(count / columns), columns, at + 1) for at in range(count)
    ]


def bandpowers_figure(style: Style, bandpowers: pd.DataFrame) -> Figure:
    table, maps = _best(bandpowers), style.layout.maps
    # Spectra of two different maps in two different fields are left to the table.
    pairs = [
        (p, q)
        for p, q in dict.fromkeys(zip(table.p, table.q, strict=True))
        if len({*maps[p], *maps[q]}) < 4
    ]
    pairs.sort(key=lambda pair: pair[0] != pair[1])
    columns = min(len(pairs), _COLUMNS)
    figure, grid = panels_with_strips(math.ceil(len(pairs) / columns), columns)
    cells = [cell for row in grid for cell in row]
    for (panel, strip), (p, q) in zip(cells, pairs, strict=False):
        rows = table[(table.p == p) & (table.q == q)]
        model, data = (rows[rows["sky"] == sky] for sky in ("model", "data"))
        ell, (to_dl, label) = bin_centres(model), _to_dl(style, model, p, q)
        power, error = (model[name].to_numpy() for name in ("power", "error"))
        panel.plot(ell, to_dl * power, ".-", color=COLOURS[0], linewidth=1.2, label="model")
        panel.fill_between(
            ell, *(to_dl * (power + s * error) for s in (-1, 1)), color=COLOURS[0], alpha=0.2, lw=0
        )
        strip.axhline(0, color="0.8", linewidth=0.6)
        if len(data):
            found, own = (data[name].to_numpy() for name in ("power", "error"))
            panel.errorbar(
                ell,
                to_dl * found,
                to_dl * own,
                fmt="o",
                color="black",
                markersize=3.5,
                label="data",
            )
            strip.plot(
                ell,
                (found - power) / np.maximum(np.hypot(error, own), 1e-300),
                "o",
                color="black",
                markersize=3,
            )
            strip.set_ylabel("difference\n[σ]")
        else:
            strip.plot(ell, power / np.maximum(error, 1e-300), ".-", color=COLOURS[0])
            strip.set_ylabel("power / σ")
        if 0 < _WIDE_RANGE * np.min(to_dl * power) < np.max(to_dl * power):
            panel.set_yscale("log")
        panel.set(title=f"{p} × {q}", ylabel=label)
        _bin_axis(strip, model)
    for axes in (axes for cell in cells[len(pairs) :] for axes in cell):
        axes.remove()
    figure.suptitle(f"Bandpowers ({table['estimator'].iloc[0]}), without the masks and the beam")
    return style.finish(figure, figure.axes)


def bandpower_budget_figure(style: Style, budget: pd.DataFrame, bandpowers: pd.DataFrame) -> Figure:
    table = _best(bandpowers)
    table = table[(table["sky"] == table["sky"].iloc[-1]) & (table.p == table.q)]
    column = CROSS_SPLIT if CROSS_SPLIT in budget else "power"
    budget = budget[~budget["part"].isin(["total", "signal"])]
    budget = budget.assign(
        label=[budget_label(*key) for key in zip(budget["part"], budget["component"], strict=True)]
    )
    labels = list(budget["label"].unique())
    figure, panels = _panels(table.p.nunique())
    for panel, (p, rows) in zip(panels, table.groupby("p", sort=False), strict=True):
        panel.axhspan(-1, 1, color="0.93", lw=0, label="±1σ")
        for label, part in budget[budget.p == p].groupby("label", sort=False):
            if part[column].any():
                sigmas = part[column].to_numpy() / np.maximum(rows["error"].to_numpy(), 1e-300)
                panel.plot(
                    bin_centres(part), sigmas, label=label, **marked_style(labels.index(label), 4)
                )
        panel.set_yscale("symlog", linthresh=1, linscale=2)
        panel.yaxis.set_major_formatter("{x:g}")
        panel.set(title=f"{p} map", ylabel="part of the bandpower [σ]")
        _bin_axis(panel, rows)
    figure.suptitle(f"What the bandpowers ({table['estimator'].iloc[0]}) hold besides the signal")
    return style.finish(figure, panels)


def null_figure(style: Style, tests: pd.DataFrame) -> Figure:
    if tests.empty:
        figure = new_figure(0.3, 1)
        figure.text(0.5, 0.5, "No component differs between the splits.", ha="center")
        return figure
    figure, (row,) = panels_with_strips(1, tests.p.nunique())
    for (panel, strip), (p, rows) in zip(row, tests.groupby("p", sort=False), strict=True):
        for sky, own in rows.groupby("sky", sort=False):
            noise, zero = (own[own["test"] == name] for name in NULL_TESTS)
            ell, (to_dl, label) = bin_centres(noise), _to_dl(style, noise, str(p), str(p))
            look: dict[str, Any] = (
                {"color": "black", "marker": "o", "ls": ""}
                if sky == "data"
                else {"color": COLOURS[0]}
            )
            panel.errorbar(
                ell,
                to_dl * noise["power"],
                to_dl * noise["error"],
                label=sky,
                markersize=3.5,
                **look,
            )
        # The last sky is the data, if there are any.
        strip.axhspan(-2, 2, color="0.93", lw=0)
        strip.plot(ell, zero["power"] / zero["error"], "o", color=look["color"], markersize=3)
        strip.set_ylabel("× map [σ]")
        panel.set(title=f"Half-difference of {p}", ylabel=label, yscale="log")
        _bin_axis(strip, noise)
    figure.suptitle("Null tests")
    return style.finish(figure, figure.axes)


def equivalent_r_figure(style: Style, fits: pd.DataFrame) -> Figure:
    fits = fits[~fits["part"].isin(["total", "signal"])]
    figure, panels = _panels(max(fits.p.nunique(), 1))
    for panel, (p, rows) in zip(panels, fits.groupby("p", sort=False), strict=False):
        rows = rows[rows["r"] != 0][::-1]
        labels = [budget_label(*key) for key in zip(rows["part"], rows["component"], strict=True)]
        for chosen, colour, name in (
            (rows["r"] > 0, COLOURS[0], "raises r"),
            (rows["r"] < 0, COLOURS[1], "lowers r"),
        ):
            panel.barh(labels, rows["r"].abs().where(chosen), color=colour, label=name)
        for sigma in rows["sigma_r"][:1]:
            panel.axvline(sigma, color="black", linestyle="--", label="σ(r)")
            panel.set_xscale("log")
            panel.set_xlim(
                min(sigma / 1e3, rows["r"].abs().max() / 10), 3 * max(sigma, rows["r"].abs().max())
            )
        panel.set(title=f"{p} map", xlabel="equivalent r")
    figure.suptitle("Each part of the B budget as a tensor-to-scalar ratio")
    return style.finish(figure, panels)


def deprojections_figure(style: Style, table: pd.DataFrame) -> Figure:
    """For the last map: each contaminant's terms, averaged over the bins."""
    p = table.p.iloc[-1]
    rows = table[(table.p == p) & (table.y != style.layout.signals[p])]
    to_dl, label = _to_dl(style, rows, p, p)
    values = [*TERM_NAMES[:-1], "analytic"]
    means = rows[values].mul(to_dl, axis=0).groupby([rows.y, rows["deproject"]], sort=False).mean()
    figure, panels = _panels(max(rows.y.nunique(), 1))
    figure.set_figheight(figure.get_figheight() + 1)
    for panel, (y, own) in zip(panels, means.groupby("y", sort=False), strict=False):
        steps = [name.replace(" ", "\n") for name in own.index.get_level_values("deproject")]
        panel.plot(steps, own["analytic"], color="0.75", linewidth=5, label="sum")
        for index, term in enumerate(values[:-1]):
            panel.plot(steps, own[term], label=term, linewidth=1, **marked_style(index, 5))
        panel.set_yscale(
            "symlog", linthresh=10 ** np.floor(np.log10(max(own.abs().max().max(), 1e-290) / 300))
        )
        panel.set(title=f"{y} in the {p} map", ylabel=f"mean {label}", xlabel="deprojected")
        panel.tick_params(axis="x", labelsize=7)
    figure.suptitle("The trade between residuals and noise")
    return style.finish(figure, panels, columns=6)
