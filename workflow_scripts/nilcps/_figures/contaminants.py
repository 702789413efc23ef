"""Each contaminant of a cross-spectrum or a stack, with the variants side by side."""

from collections.abc import Callable, Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nilcps._figures.style import Style, marked_style, new_figure, notice
from nilcps._spectra.contaminants import DETECTED


def contaminants_figure(
    style: Style, rows: pd.DataFrame, title: str, finish_axis: Callable[[Axes], None]
) -> Figure:
    """``rows`` have ``name``, ``p``, ``y``, ``x``, ``value`` and ``error``.

    Each name and signal has a row of shares, if that signal is detected, and a row in σ.
    """
    signals = style.layout.signals
    lines = []
    for (name, signal), group in rows.groupby([rows["name"], rows["p"].map(signals)], sort=False):
        of_signal = group[group["y"] == signal].groupby(["p", "x"])
        sizes = of_signal["value"].sum() / of_signal["error"].first()
        if (group["y"] != signal).any():
            is_detected = (sizes.abs() > DETECTED).any()
            lines += [
                (name, signal, group, in_sigmas)
                for in_sigmas in [False] * bool(is_detected) + [True]
            ]
    if not lines:
        return notice("The model has nothing but the signal.")
    width = max(group["p"].nunique() for _, _, group, _ in lines)
    figure = new_figure(0.8 * len(lines), width)
    grid = figure.subplots(len(lines), width, squeeze=False, sharey="row")
    order = {y: at for at, y in enumerate(rows["y"].unique())}
    for panels, (name, signal, group, in_sigmas) in zip(grid, lines, strict=True):
        for panel, (p, of_map) in zip(panels, group.groupby("p", sort=False), strict=False):
            _draw(panel, of_map, str(signal), in_sigmas, order)
            panel.set_title(title.format(p=p, name=name), fontsize="medium")
            finish_axis(panel)
        panels[0].set_ylabel("over the error" if in_sigmas else f"share of the {signal}")
        for panel in panels[group["p"].nunique() :]:
            panel.remove()
    return style.finish(figure, figure.axes, columns=5)


def _draw(
    panel: Axes, rows: pd.DataFrame, signal: str, in_sigmas: bool, order: Mapping[str, int]
) -> None:
    totals = rows.pivot_table("value", "x", "y", "sum", sort=False)
    errors = rows.groupby("x", sort=False)["error"].first()
    # Where the signal is lost in the noise, a share of it would only hide the others.
    unit = errors if in_sigmas else totals[signal].where(totals[signal].abs() > errors / 2)
    others = totals.drop(columns=signal, errors="ignore")
    panel.axhline(0, color="0.6", linewidth=0.6)
    band = (errors / unit).abs()
    panel.fill_between(band.index, -band, band, color="0.9", linewidth=0, label="±1σ")
    for y, values in others.items():
        panel.plot(values / unit, label=y, linewidth=1.1, **marked_style(order[str(y)], 4))
    panel.plot(others.sum(axis=1) / unit, color="black", linewidth=1.8, label="all of them")
