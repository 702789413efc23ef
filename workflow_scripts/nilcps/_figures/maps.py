"""Mollweide views of the input maps and the weights."""

import math
from collections.abc import Mapping, Sequence
from functools import cache

import healpy
import numpy as np
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from nilcps._figures.labels import map_unit, weight_unit
from nilcps._figures.style import Style
from nilcps._files.units import KELVIN
from nilcps._sky.beams import heat_kernel
from nilcps._sky.component import SkyComponent
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import filtered, lmax_of
from nilcps._types import Array, IntArray

_DISPLAY_NSIDE = 128
_DISPLAY_LMAX = 384
_IMAGE_WIDTH = 560
# The colour scale ignores this percentage at each end, so one bright source does not own it.
_CLIPPED_PERCENT = 0.2


def input_maps_figure(
    style: Style, components: Mapping[str, SkyComponent], channels: Mapping[str, Array]
) -> Figure:
    panels = [
        (name, sky.fields[0], style.units[name])
        for name, sky in components.items()
        if sky.has_one_field
    ]
    panels += [(f"total sky, {name}", field, KELVIN) for name, field in channels.items()]
    columns = 2 if len(panels) <= 4 else 3
    rows = math.ceil(len(panels) / columns)
    figure, cells = _map_grid(rows, columns, width=3.9)
    for cell, (title, field, unit) in zip(cells, panels, strict=False):
        factor, symbol = map_unit(unit)
        _draw(figure, cell, factor * field, title, symbol or "dimensionless", "RdBu_r")
    return style.titled(figure)


def weight_maps_figure(
    style: Style, name: str, channels: Sequence[str], scales: Sequence[Array]
) -> Figure:
    """``scales`` holds the weights of each scale, with shape (channel, coefficient)."""
    figure, cells = _map_grid(len(scales), len(channels), width=max(2.9, 5 / len(channels)))
    for cell, (scale, channel) in zip(cells, np.ndindex(len(scales), len(channels)), strict=True):
        title, field = f"{channels[channel]}, scale {scale}", scales[scale][channel]
        if field.any():
            _draw(figure, cell, field, title, "", "viridis")
        else:
            x, y = cell.get_points().mean(axis=0)
            figure.text(x, y, f"{title}:\ndropped", ha="center")
    unit = weight_unit(style.units[name])
    figure.suptitle(f"Weights of the {name} ILC [{unit}]", y=1 - 0.1 / figure.get_figheight())
    return figure


def _map_grid(rows: int, columns: int, width: float) -> tuple[Figure, list[Bbox]]:
    """Where each map goes, with room for its title and colour bar. Sizes are in inches.

    An automatic layout would take ten seconds for a survey's weights.
    """
    top, above, below, side = 0.35, 0.3, 0.5, 0.1
    height = (width - 2 * side) / 2
    step = above + height + below
    size = (columns * width, top + rows * step)
    cells = [
        Bbox.from_bounds(
            (column * width + side) / size[0],
            ((rows - 1 - row) * step + below) / size[1],
            2 * height / size[0],
            height / size[1],
        )
        for row, column in np.ndindex(rows, columns)
    ]
    return Figure(figsize=size), cells


@cache
def _pixel_of_image_point() -> IntArray:
    """−1 outside the ellipse."""
    projection = healpy.projector.MollweideProj(xsize=_IMAGE_WIDTH)
    image = projection.projmap(
        np.arange(healpy.nside2npix(_DISPLAY_NSIDE), dtype=np.float64),
        lambda x, y, z: healpy.vec2pix(_DISPLAY_NSIDE, x, y, z),
    )
    return np.where(np.isfinite(image), image, -1).astype(np.intp)


def _draw(figure: Figure, cell: Bbox, field: Array, title: str, unit: str, colours: str) -> None:
    if lmax_of(field) > _DISPLAY_LMAX:
        field = filtered(field, heat_kernel(3 / _DISPLAY_LMAX, _DISPLAY_LMAX))
    pixels = healpix.to_map(field, _DISPLAY_NSIDE)
    low, high = np.percentile(pixels, [_CLIPPED_PERCENT, 100 - _CLIPPED_PERCENT])
    margin = 1e-3 * abs(high) if high - low <= 1e-9 * abs(high) else 0
    index = _pixel_of_image_point()
    image = np.ma.masked_array(pixels[index], index < 0)
    axes = figure.add_axes(cell.bounds)
    shown = axes.imshow(
        image,
        origin="lower",
        cmap=colours,
        vmin=low - margin,
        vmax=high + margin,
        interpolation="nearest",
    )
    axes.set_axis_off()
    axes.set_title(title, fontsize=11)
    bar = figure.colorbar(
        shown, cax=axes.inset_axes((0.12, -0.1, 0.76, 0.055)), orientation="horizontal"
    )
    ticks = [high] if margin or high == low else [low, high]
    # Enough digits to tell the two ends apart, and to write thousands in full.
    largest = max(abs(low), abs(high))
    digits = 3 if len(ticks) == 1 else max(2 + round(math.log10(largest / (high - low))), 3)
    digits = max(digits, min(len(f"{largest:.0f}"), 6))
    bar.set_ticks(ticks, labels=[f"{tick:.{digits}g}".replace("-", "−") for tick in ticks])
    bar.set_label(unit, labelpad=-9)
