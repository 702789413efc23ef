"""What all figures share. Lines differ in dash as well as colour, so they survive print."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from nilcps._figures.labels import power_unit
from nilcps._layout import Layout
from nilcps._spectra.bins import LOWEST_ELL, binned, dl_factor, growing_edges
from nilcps._types import Array

if TYPE_CHECKING:  # Figures of maps do without it.
    import pandas as pd

# Okabe and Ito's palette, for readers with colour-blindness.
COLOURS = ("#0072B2", "#E69F00", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#777777", "#B8A600")
DASHES: list[Any] = ["-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (2, 1)), (0, (8, 2)), ":"]
DASHES += [(0, (1, 3)), (0, (4, 4)), (0, (8, 1, 2, 1)), (0, (3, 1, 3, 3))]
MARKERS = "osD^v<>P"

LINEAR_UP_TO = 100
"""Above this lmax, axes are logarithmic."""

_NEGATIVE = "open: negative"
_PANEL_INCHES = (4.4, 3.3)


@dataclass(frozen=True)
class Style:
    units: dict[str, str]
    """The unit of each component's own map, of each ILC map and of each cross map."""
    layout: Layout
    f_sky: float | None = None
    bins: int = 60
    flat: str = "cl"
    """What is flat within a bandpower."""
    dpi: int = 150
    patch: list[float] | None = None
    """The range of longitude and of latitude that maps show, in degrees. By default, all."""

    def power_axis(self, first: str, second: str, symbol: str = "D") -> tuple[float, str]:
        """The factor and the axis label for the spectrum of two maps with these units."""
        factor, unit = power_unit(first, second)
        name = rf"${symbol}_\ell$" if self.f_sky is None else rf"pseudo-${symbol}_\ell$"
        return factor, f"{name} [{unit or 'dimensionless'}]"

    def dl_curves(self, rows: pd.DataFrame, values: Sequence[str]) -> pd.DataFrame:
        """ℓ(ℓ+1) C_ℓ / 2π of one spectrum's rows in the figure's bins, indexed by their centres."""
        scaled = rows[list(values)].mul(dl_factor(rows["ell"].to_numpy()), axis=0)
        return self.in_bins(scaled.assign(ell=rows["ell"]), values)

    def in_bins(self, rows: pd.DataFrame, values: Sequence[str]) -> pd.DataFrame:
        table = binned(rows, [], values, growing_edges(self.bins, int(rows["ell"].max())))
        return table.set_index(bin_centres(table))

    def finish(self, figure: Figure, axes: Sequence[Axes], columns: int = 4) -> Figure:
        """Add one legend for all ``axes``."""
        entries: dict[str, Any] = {}
        for axis in axes:
            handles, labels = axis.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        if _NEGATIVE in entries:
            entries[_NEGATIVE] = entries.pop(_NEGATIVE)
        if not entries:
            return self.titled(figure)
        columns = min(columns, max(int(figure.get_figwidth() / 2.1), 2))
        figure.legend(
            entries.values(),
            entries.keys(),
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            handlelength=3,
        )
        return self.titled(figure)

    def titled(self, figure: Figure) -> Figure:
        # Minor ticks take most of a figure's time, and an axis of decades reads well without.
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            low, high = axis.get_view_interval()
            if axis.get_scale() != "log" or high > 30 * low:
                axis.set_minor_locator(NullLocator())
        if self.f_sky is not None and not figure.get_suptitle():
            figure.suptitle(rf"Masked sky, $f_\mathrm{{sky}}$ = {self.f_sky:.3f}")
        return figure


def line_style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def marked_style(index: int, size: float) -> dict[str, Any]:
    marker = MARKERS[(index + index // len(COLOURS)) % len(MARKERS)]  # Another when colours repeat.
    return line_style(index) | {"marker": marker, "markersize": size}


def bin_centres(table: pd.DataFrame) -> Array:
    return ((table["ell_min"] + table["ell_max"]) / 2).to_numpy()


def new_figure(rows: float, columns: int) -> Figure:
    width, height = _PANEL_INCHES
    return Figure(figsize=(max(width * columns, 6), height * rows + 0.9), layout="constrained")


def panels_with_strips(rows: int, columns: int) -> tuple[Figure, list[list[tuple[Axes, Axes]]]]:
    """A grid of panels, each above a thin strip on the same ℓ axis."""
    figure = new_figure(1.15 * rows, columns)
    axes = figure.subplots(2 * rows, columns, squeeze=False, height_ratios=[3.2, 1] * rows)
    grid = [list(zip(axes[2 * row], axes[2 * row + 1], strict=True)) for row in range(rows)]
    for panel, strip in (pair for row in grid for pair in row):
        strip.sharex(panel)
        panel.tick_params(labelbottom=False)
    return figure, grid


def flowing_panels(count: int, columns: int) -> tuple[Figure, list[tuple[Axes, Axes]]]:
    """So many `panels_with_strips`, row by row."""
    columns = min(count, columns)
    figure, grid = panels_with_strips(-(-count // columns), columns)
    cells = [cell for row in grid for cell in row]
    for axes in (axes for cell in cells[count:] for axes in cell):
        axes.remove()
    return figure, cells[:count]


def notice(words: str) -> Figure:
    """In place of a figure that has nothing to show."""
    figure = new_figure(0.3, 1)
    figure.text(0.5, 0.5, words, ha="center")
    return figure


def ell_axis(axes: Axes, lmax: int, lowest: int = LOWEST_ELL) -> None:
    axes.set_xlabel(r"$\ell$")
    if lmax > LINEAR_UP_TO:
        axes.set_xscale("log")
        lowest = max(lowest, 1)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlim(lowest, max(lmax, lowest + 1))


def plot_magnitude(
    axes: Axes, curve: pd.Series[float], index: int, label: str, size: float
) -> None:
    """A curve of either sign on a log axis: its magnitude, with open markers where negative."""
    look = marked_style(index, size)
    axes.plot(curve.abs(), linewidth=0.9, markeredgewidth=0.7, label=label, **look)
    look |= {"linestyle": "", "markerfacecolor": "white", "markeredgewidth": 0.7}
    axes.plot(-curve[curve < 0], **look)
    look |= {"marker": "o", "color": "black"}
    axes.plot([], [], label=_NEGATIVE, **look)


def log_axis(axes: Axes, curves: Array, decades: float) -> None:
    """A log axis that keeps at most ``decades`` below the highest value."""
    positive = curves[np.isfinite(curves) & (curves > 0)]
    if positive.size:
        axes.set_yscale("log")
        axes.set_ylim(max(positive.min(), positive.max() / 10**decades) / 2, positive.max() * 2)
