"""Pictures of the ILC maps, the input maps and the weights.

All the maps of a figure share one set of axes, in inches: a survey's weights would otherwise
take longer to draw than to solve.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from nilcps._figures.labels import map_unit, weight_unit
from nilcps._figures.style import Style
from nilcps._figures.views import View, view_of
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._types import Array, BoolArray

CLEAN_DETAIL = 3
MOST_SCALES = 12
# The colour scale ignores this percentage at each end, so one bright source does not own it.
_CLIPPED_PERCENT = 0.2
# A map is drawn on a stretched scale if one tail is this many times longer than the other.
_LOPSIDED = 2.5
# A map has one sign if the other reaches less than this share of its range.
_FAINT_SIGN = 0.01
# The mean width of a character, in its font's size.
_CHARACTER = 0.6
# Inches around each map, for its title and its colour bar.
_TOP, _ABOVE, _BELOW, _SIDE = 0.35, 0.3, 0.42, 0.1


@dataclass(frozen=True)
class _Cell:
    axes: Axes
    left: float
    bottom: float
    width: float

    def text(
        self, across: float, inches_up: float, words: str, size: float = 9, room: float = 0
    ) -> None:
        """Smaller where it would be wider than ``room`` inches, or than the cell."""
        position, longest = (
            (self.left + across * self.width, self.bottom + inches_up),
            max(map(len, words.split("\n"))),
        )
        size = min(size, 72 * (room or self.width) / (_CHARACTER * longest))
        self.axes.text(*position, words, ha="center", va="center", fontsize=size, parse_math=False)

    def key(self, inches_up: float, colour: object, lines: Sequence[str], step: float) -> None:
        """A square of a colour, with words beside it."""
        height = self.bottom + inches_up
        self.axes.plot(self.left + 0.1, height, "s", color=colour, markersize=8)
        for at, line in enumerate(lines):
            self.axes.text(self.left + 0.25, height - at * step, line, va="center", fontsize=8)

    def image(self, colours: Array, across: tuple[float, float], up: tuple[float, float]) -> None:
        left, right = (self.left + share * self.width for share in across)
        extent = left, right, self.bottom + up[0], self.bottom + up[1]
        self.axes.imshow(
            colours, extent=extent, origin="lower", interpolation="nearest", aspect="auto"
        )


def clean_maps_figure(style: Style, dataset: str, alm: Array, window: HealpixMap | None) -> Figure:
    """``alm`` are those of each ILC map, and ``window`` is the sky that the bandpowers keep."""
    columns, view = min(len(alm), 2), view_of(style.patch, CLEAN_DETAIL)
    figure, cells = _map_grid(math.ceil(len(alm) / columns), columns, 9 if columns == 1 else 5.5)
    for cell, label, field in zip(cells, style.layout.labels, alm, strict=False):
        factor, symbol = map_unit(style.units[label])
        title = f"{label} map of the {dataset}"
        _draw(cell, view, factor * field, title, symbol or "dimensionless", window)
    return _titled(figure, "The ILC maps", view) if view.words else figure


def _titled(figure: Figure, title: str, view: View) -> Figure:
    figure.suptitle(title + view.words, y=1 - 0.1 / figure.get_figheight(), fontsize=11)
    return figure


def input_maps_figure(
    style: Style, panels: Mapping[str, tuple[Array, str]], window: HealpixMap | None = None
) -> Figure:
    """``panels`` has the field and the unit of each title."""
    (figure, cells), view = flowing_grid(len(panels)), view_of(style.patch)
    for cell, (title, (field, unit)) in zip(cells, panels.items(), strict=False):
        factor, symbol = map_unit(unit)
        _draw(cell, view, factor * field, title, symbol or "dimensionless", window)
    return _titled(figure, "The input maps", view) if view.words else style.titled(figure)


def weight_maps_figure(
    style: Style,
    name: str,
    channels: Sequence[str],
    scales: Sequence[Array],
    window: HealpixMap | None = None,
) -> Figure:
    """``scales`` holds the weights of each scale, with shape (channel, coefficient)."""
    width = float(np.clip(13 / len(channels), 1.7, max(2.9, 5 / len(channels))))
    (figure, cells), view = _map_grid(len(scales), len(channels), width), view_of(style.patch)
    for cell, (scale, channel) in zip(cells, np.ndindex(len(scales), len(channels)), strict=True):
        title, alm = f"{channels[channel]}, scale {scale}", scales[scale][channel]
        if alm.any():
            _draw(cell, view, alm, title, "", window)
        else:
            cell.text(0.5, cell.width / 4, f"{title}:\ndropped")
    unit = weight_unit(style.units[name])
    return _titled(figure, f"Weights of the {name} ILC [{unit}]", view)


def flowing_grid(count: int, below: float = _BELOW) -> tuple[Figure, list[_Cell]]:
    columns = 2 if count <= 4 else 3 if count <= 15 else 5
    return _map_grid(math.ceil(count / columns), columns, 3.9 if columns < 5 else 2.9, below)


def _map_grid(
    rows: int, columns: int, width: float, below: float = _BELOW
) -> tuple[Figure, list[_Cell]]:
    inner = width - 2 * _SIDE
    step = _ABOVE + inner / 2 + below
    size = (columns * width, _TOP + rows * step)
    figure = Figure(figsize=size)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, size[0]), ylim=(0, size[1]), autoscale_on=False)
    axes.set_axis_off()
    return figure, [
        _Cell(axes, column * width + _SIDE, (rows - 1 - row) * step + below, inner)
        for row, column in np.ndindex(rows, columns)
    ]


def _draw(
    cell: _Cell, view: View, alm: Array, title: str, unit: str, window: HealpixMap | None = None
) -> None:
    """Outside ``window``, it is pale and sets no scale. A weight has no ``unit``."""
    image, kept = view.image(alm), view.kept(window)
    shares = [_CLIPPED_PERCENT, 25, 50, 75, 100 - _CLIPPED_PERCENT]
    low, lower, middle, upper, high = np.percentile(
        image[kept if kept.any() else view.inside][::3], shares
    )
    # A weight that ends at a footprint is 0 beyond, and that is its natural middle too.
    least = _FAINT_SIGN * (high - low) * (1 if unit else -1)
    is_signed, spread = min(-low, high) > least, upper - lower
    # Clusters and dust: linear among the faint pixels, and logarithmic among the bright.
    is_stretched = (
        unit and spread > 0 and not 1 / _LOPSIDED < (high - middle) / (middle - low) < _LOPSIDED
    )
    colours = "RdBu_r" if is_signed else "inferno" if is_stretched else "viridis"
    if is_signed:
        low, middle, high = -max(-low, high), 0, max(-low, high)
    ticks = {0.0: low, 1.0: high} | ({0.5: 0} if is_signed else {})
    if high - low <= 1e-9 * abs(high):
        levels, ticks = np.full(image.shape, 0.5), {0.5: high}
    elif is_stretched:
        start, levels, end = (np.arcsinh((part - middle) / spread) for part in (low, image, high))
        levels = (levels - start) / (end - start)
        ticks[0.5] = middle + spread * np.sinh((start + end) / 2)
    else:
        levels = (image - low) / (high - low)
    # Enough digits to tell the two ends apart, and to write thousands in full.
    largest = max(abs(low), abs(high))
    digits = 3 if len(ticks) == 1 else max(2 + round(math.log10(largest / (high - low))), 3)
    digits = max(digits, min(len(f"{largest:.0f}"), 6))
    words = {share: f"{value:.{digits}g}".replace("-", "−") for share, value in ticks.items()}
    heading = f"{title} [{unit}]" if unit else title
    paint(cell, levels, colormaps[colours], kept, view.inside, heading, words)


def paint(
    cell: _Cell,
    levels: Array,
    colours: Colormap,
    kept: BoolArray,
    inside: BoolArray,
    title: str,
    ticks: Mapping[float, str],
) -> None:
    """An image from 0 to 1, and its colour bar with words at these levels, if there are any."""
    picture = colours(np.clip(levels, 0, 1), bytes=True)
    picture[~kept] = 255 - (255 - picture[~kept]) // 4
    picture[~inside] = 255
    cell.image(picture, (0, 1), (0, cell.width / 2))
    if ticks:
        cell.image(colours(np.linspace(0, 1, 128)[None], bytes=True), (0.14, 0.86), (-0.14, -0.06))
    cell.text(0.5, cell.width / 2 + 0.12, title, 10)
    for share, words in ticks.items():
        cell.text(0.14 + 0.72 * share, -0.25, words, 8, room=0.28 * cell.width + 1.5 * _SIDE)
