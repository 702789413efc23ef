"""Mollweide views of the ILC maps, the input maps and the weights.

All the maps of a figure share one set of axes, in inches: a survey's weights would otherwise
take longer to draw than to solve.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from nilcps._figures.labels import map_unit, weight_unit
from nilcps._figures.style import Style
from nilcps._sky.beams import heat_kernel
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import filtered, lmax_of
from nilcps._types import Array, BoolArray

DISPLAY_LMAX = 384
_CLEAN_DETAIL = 3
MOST_SCALES = 12
DISPLAY_NSIDE = 128
IMAGE_WIDTH = 480
# The colour scale ignores this percentage at each end, so one bright source does not own it.
_CLIPPED_PERCENT = 0.2
# A map is drawn on a stretched scale if one tail is this many times longer than the other.
_LOPSIDED = 2.5
# Inches around each map, for its title and its colour bar.
_TOP, _ABOVE, _BELOW, _SIDE = 0.35, 0.3, 0.42, 0.1


@dataclass(frozen=True)
class _Cell:
    axes: Axes
    left: float
    bottom: float
    width: float

    def text(self, across: float, inches_up: float, words: str, size: int = 9) -> None:
        position = self.left + across * self.width, self.bottom + inches_up
        self.axes.text(*position, words, ha="center", va="center", fontsize=size, parse_math=False)

    def image(self, colours: Array, across: tuple[float, float], up: tuple[float, float]) -> None:
        left, right = (self.left + share * self.width for share in across)
        extent = left, right, self.bottom + up[0], self.bottom + up[1]
        self.axes.imshow(
            colours, extent=extent, origin="lower", interpolation="nearest", aspect="auto"
        )


def clean_maps_figure(style: Style, dataset: str, alm: Array, window: Array | None) -> Figure:
    """``alm`` are those of each ILC map, and ``window`` is the sky that the bandpowers keep."""
    columns = min(len(alm), 2)
    figure, cells = _map_grid(math.ceil(len(alm) / columns), columns, 9 if columns == 1 else 5.5)
    for cell, label, field in zip(cells, style.layout.labels, alm, strict=False):
        factor, symbol = map_unit(style.units[label])
        title = f"{label} map of the {dataset}"
        _draw(
            cell, factor * field, title, symbol or "dimensionless", "RdBu_r", _CLEAN_DETAIL, window
        )
    return figure


def input_maps_figure(
    style: Style, panels: Mapping[str, tuple[Array, str]], window: Array | None = None
) -> Figure:
    """``panels`` has the field and the unit of each title."""
    figure, cells = flowing_grid(len(panels))
    for cell, (title, (field, unit)) in zip(cells, panels.items(), strict=False):
        factor, symbol = map_unit(unit)
        _draw(cell, factor * field, title, symbol or "dimensionless", "RdBu_r", window=window)
    return style.titled(figure)


def weight_maps_figure(
    style: Style, name: str, channels: Sequence[str], scales: Sequence[Array]
) -> Figure:
    """``scales`` holds the weights of each scale, with shape (channel, coefficient)."""
    width = float(np.clip(13 / len(channels), 1.7, max(2.9, 5 / len(channels))))
    figure, cells = _map_grid(len(scales), len(channels), width)
    for cell, (scale, channel) in zip(cells, np.ndindex(len(scales), len(channels)), strict=True):
        title, alm = f"{channels[channel]}, scale {scale}", scales[scale][channel]
        if alm.any():
            _draw(cell, alm, title, "", "viridis")
        else:
            cell.text(0.5, cell.width / 4, f"{title}:\ndropped")
    unit = weight_unit(style.units[name])
    figure.suptitle(f"Weights of the {name} ILC [{unit}]", y=1 - 0.1 / figure.get_figheight())
    return figure


def flowing_grid(count: int) -> tuple[Figure, list[_Cell]]:
    columns = 2 if count <= 4 else 3 if count <= 15 else 5
    return _map_grid(math.ceil(count / columns), columns, 3.9 if columns < 5 else 2.9)


def _map_grid(rows: int, columns: int, width: float) -> tuple[Figure, list[_Cell]]:
    inner = width - 2 * _SIDE
    step = _ABOVE + inner / 2 + _BELOW
    size = (columns * width, _TOP + rows * step)
    figure = Figure(figsize=size)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, size[0]), ylim=(0, size[1]), autoscale_on=False)
    axes.set_axis_off()
    return figure, [
        _Cell(axes, column * width + _SIDE, (rows - 1 - row) * step + _BELOW, inner)
        for row, column in np.ndindex(rows, columns)
    ]


@cache
def image_directions(width: int) -> tuple[Array, BoolArray]:
    """Of each point of an image, and whether it is in the ellipse. Longitude grows leftwards."""
    x, y = np.meshgrid(*((np.arange(n) + 0.5) * 2 / n - 1 for n in (width, width // 2)))
    angle = np.arcsin(y)
    colatitudes = np.arccos((2 * angle + np.sin(2 * angle)) / math.pi)
    longitudes = -math.pi * x / np.cos(angle) % (2 * math.pi)
    return np.stack([colatitudes, longitudes], axis=-1), x**2 + y**2 <= 1


def _draw(
    cell: _Cell,
    alm: Array,
    title: str,
    unit: str,
    colours: str,
    detail: int = 1,
    window: Array | None = None,
) -> None:
    """``detail`` multiplies the resolution. Outside ``window``, it is pale and sets no scale."""
    lmax = detail * DISPLAY_LMAX
    if lmax_of(alm) >= lmax:
        alm = filtered(alm, heat_kernel(3 / lmax, lmax))
    directions, inside = image_directions(detail * IMAGE_WIDTH)
    image = healpix.sample(healpix.to_map(alm, detail * DISPLAY_NSIDE), directions)
    kept = inside if window is None else inside & (healpix.sample(window, directions) > 0)
    shares = [_CLIPPED_PERCENT, 25, 50, 75, 100 - _CLIPPED_PERCENT]
    low, lower, middle, upper, high = np.percentile(
        image[kept if kept.any() else inside][::3], shares
    )
    ticks = {0.0: low, 1.0: high}
    if high - low <= 1e-9 * abs(high):
        levels, ticks = np.full(image.shape, 0.5), {0.5: high}
    elif (
        unit and upper > lower and not 1 / _LOPSIDED < (high - middle) / (middle - low) < _LOPSIDED
    ):
        # Clusters and dust: linear among the faint pixels, and logarithmic among the bright.
        start, levels, end = (
            np.arcsinh((part - middle) / (upper - lower)) for part in (low, image, high)
        )
        levels, colours = (levels - start) / (end - start), "inferno"
        ticks[0.5] = middle + (upper - lower) * np.sinh((start + end) / 2)
    else:
        levels = (image - low) / (high - low)
    # Enough digits to tell the two ends apart, and to write thousands in full.
    largest = max(abs(low), abs(high))
    digits = 3 if len(ticks) == 1 else max(2 + round(math.log10(largest / (high - low))), 3)
    digits = max(digits, min(len(f"{largest:.0f}"), 6))
    words = {share: f"{value:.{digits}g}".replace("-", "−") for share, value in ticks.items()}
    heading = f"{title} [{unit}]" if unit else title
    paint(cell, levels, colormaps[colours], kept, inside, heading, words)


def paint(
    cell: _Cell,
    levels: Array,
    colours: Colormap,
    kept: BoolArray,
    inside: BoolArray,
    title: str,
    ticks: Mapping[float, str],
) -> None:
    """An image from 0 to 1, and its colour bar with words at these levels."""
    picture = colours(np.clip(levels, 0, 1), bytes=True)
    picture[~kept] = 255 - (255 - picture[~kept]) // 4
    picture[~inside] = 255
    cell.image(picture, (0, 1), (0, cell.width / 2))
    cell.image(colours(np.linspace(0, 1, 128)[None], bytes=True), (0.14, 0.86), (-0.14, -0.06))
    cell.text(0.5, cell.width / 2 + 0.12, title, 10)
    for share, words in ticks.items():
        cell.text(0.14 + 0.72 * share, -0.25, words, 8)
