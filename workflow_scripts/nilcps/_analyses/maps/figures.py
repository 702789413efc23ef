"""Input spectra, filters and harmonic weights."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nilcps._figures.labels import weight_unit
from nilcps._figures.saving import save_figure
from nilcps._figures.style import COLOURS, DASHES, Style, ell_axis, line_style, log_axis, new_figure
from nilcps._files.units import KELVIN
from nilcps._ilc.weights import ScaleWeights
from nilcps._sphere.harmonics import mean
from nilcps._steps.inputs import StoredIlc
from nilcps._steps.products import StoredTable
from nilcps._types import Array

_MOST_SCALES_IN_LEGEND = 12
# Below this ℓ, a patch has next to no power.
_SEEN_FROM_ELL = 20


def spectra_figure(style: Style, inputs: pd.DataFrame, filters: Mapping[str, Array]) -> Figure:
    """``filters`` are those of each field."""
    figure = new_figure(2, len(filters) + 1)
    grid = figure.subplots(2, len(filters), sharex=True, squeeze=False, height_ratios=[2, 1])
    for (top, bottom), (field, windows) in zip(grid.T, filters.items(), strict=True):
        of_field = inputs[inputs["field"] == field] if "field" in inputs else inputs
        _draw_field(style, top, bottom, of_field, list(inputs.y.unique()), windows)
        top.set_title(field if "field" in inputs else "")
    for axes in grid[:, :-1].flat:
        if legend := axes.get_legend():
            legend.remove()
    return style.titled(figure)


def _draw_field(
    style: Style,
    top: Axes,
    bottom: Axes,
    inputs: pd.DataFrame,
    components: list[str],
    filters: Array,
) -> None:
    factor, label = style.power_axis(KELVIN, KELVIN)
    colour = {y: COLOURS[at % len(COLOURS)] for at, y in enumerate(components)}
    dash = {name: DASHES[at % len(DASHES)] for at, name in enumerate(inputs.channel.unique())}
    lowest, curves = [], []
    for (y, channel), rows in inputs.groupby(["y", "channel"], sort=False):
        curve = factor * style.dl_curves(rows, ["power"])["power"]
        top.plot(curve, color=colour[str(y)], linestyle=dash[str(channel)], linewidth=1.4)
        curves.append(curve.to_numpy())
        lowest.append(curve[curve.index >= min(_SEEN_FROM_ELL, curve.index[-1] / 2)].min())
    # Noise grows without bound where a beam is deconvolved, and must not flatten the rest.
    log_axis(top, np.minimum(curves, 1e5 * max(lowest) or np.inf), decades=12)
    top.set_ylabel(label)
    key = [Line2D([], [], color=value, linewidth=4, label=y) for y, value in colour.items()]
    key += [Line2D([], [], color="black", linestyle=value, label=i) for i, value in dash.items()]
    top.legend(
        handles=key,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        handlelength=3,
        labelspacing=0.2,
    )

    for scale, window in enumerate(filters):
        bottom.plot(window, label=f"scale {scale}", **line_style(scale))
    bottom.set_ylabel(r"filter $h^{(n)}_\ell$")
    if len(filters) <= _MOST_SCALES_IN_LEGEND:
        bottom.legend(
            loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handlelength=3, labelspacing=0.2
        )
    ell_axis(bottom, filters.shape[-1] - 1, lowest=0)


def harmonic_weights_figure(
    style: Style, name: str, index: int, channels: Sequence[str], scales: Sequence[ScaleWeights]
) -> Figure:
    figure = new_figure(1.2, 2)
    axes = figure.subplots()
    weights = sum(np.outer(mean(scale.alm[index]), scale.window) for scale in scales)
    for at, (channel, curve) in enumerate(zip(channels, np.asarray(weights), strict=True)):
        axes.plot(curve, drawstyle="steps-mid", label=channel, **line_style(at))
    axes.set_ylabel(rf"$w_\ell$ [{weight_unit(style.units[name])}]")
    axes.set_title(f"Weights of the {name} ILC")
    ell_axis(axes, len(scales[0].window) - 1, lowest=0)
    return style.finish(figure, [axes])


def input_spectra(style: Style, inputs: StoredTable, ilc: StoredIlc, figure: list[Path]) -> None:
    filters = {field: design.filters for field, design in ilc.designs.items()}
    save_figure(spectra_figure(style, inputs, filters), figure, style.dpi)
