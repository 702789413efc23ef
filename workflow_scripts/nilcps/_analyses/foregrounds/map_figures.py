"""The steps that draw GNILC's maps, and its numbers of modes."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from nilcps._analyses.foregrounds.separation import mode_maps
from nilcps._figures.maps import MOST_SCALES, flowing_grid, input_maps_figure, paint
from nilcps._figures.saving import save_figure
from nilcps._figures.style import Style
from nilcps._figures.views import DISPLAY_NSIDE, view_of
from nilcps._files import store
from nilcps._files.units import KELVIN
from nilcps._layout import Layout
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import alm_size
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._steps.inputs import StoredWindow
from nilcps._types import Array


def foreground_maps(
    style: Style,
    channels: list[str],
    mapped: Layout,
    separation: list[Path],
    window: StoredWindow,
    figure: list[Path],
) -> None:
    panels = {
        channel + style.layout.suffix(field).replace("_", " "): (alm, KELVIN)
        for field, path in zip(style.layout.fields, separation, strict=True)
        for channel, alm in zip(
            channels,
            store.load_leading(path, "maps", alm_size(view_of(style.patch).lmax)),
            strict=True,
        )
        if channel in mapped.preserved[field]
    }
    save_figure(input_maps_figure(style, panels, window), figure, style.dpi)


def modes(style: Style, separation: list[Path], window: StoredWindow, figure: list[Path]) -> None:
    traces = [store.load_array(path, "modes") for path in separation]
    save_figure(modes_figure(style, traces, window), figure, style.dpi)


def modes_figure(style: Style, traces: Sequence[Array], window: HealpixMap | None) -> Figure:
    """``traces`` are `Separated.modes` of each field."""
    view = view_of(style.patch)
    directions, inside, kept = view.directions, view.inside, view.kept(window)
    images = {
        f"scale {scale}{style.layout.suffix(field).replace('_', ', ')}": healpix.sample(
            counts, directions
        )
        for field, trace in zip(style.layout.fields, traces, strict=True)
        for scale, counts in _some_scales(trace)
    }
    steps = 1 + int(max(image[inside].max() for image in images.values()))
    figure, cells = flowing_grid(len(images))
    for cell, (title, image) in zip(cells, images.items(), strict=False):
        colours = colormaps["viridis"].resampled(max(steps, 2))
        ticks = {(n + 0.5) / colours.N: str(n) for n in range(colours.N)}
        paint(cell, (image + 0.5) / colours.N, colours, kept, inside, title, ticks)
    figure.suptitle("Foreground modes that GNILC keeps", y=1 - 0.1 / figure.get_figheight())
    return figure


def _some_scales(traces: Array) -> Iterator[tuple[int, Array]]:
    """A harmonic ILC has too many to show."""
    chosen = np.unique(np.linspace(0, len(traces) - 1, MOST_SCALES).round().astype(int))
    return zip(chosen.tolist(), mode_maps(traces[chosen], DISPLAY_NSIDE), strict=True)
