"""The posterior, its calibration and its shifts."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure

from nilcps._analyses.inference.chain import latex, read_chain
from nilcps._figures.saving import save_figure
from nilcps._figures.style import COLOURS, Style, new_figure
from nilcps._types import Array, BoolArray


def corner_figure(
    samples: pd.DataFrame, priors: Mapping[str, tuple[float, float]], truths: Mapping[str, float]
) -> Figure:
    import matplotlib.pyplot as plt
    from getdist import MCSamples, chains, plots

    chains.print_load_details = False
    values, names = samples.to_numpy(), list(priors)
    chain = MCSamples(
        samples=values[:, 1:],
        weights=values[:, 0] / values[:, 0].max(),
        names=names,
        labels=list(map(latex, names)),
        ranges=dict(priors),
        sampler="uncorrelated",
        settings={"smooth_scale_1D": 0.25, "smooth_scale_2D": 0.3},
    )
    plotter = plots.get_subplot_plotter(width_inch=max(5, 2.4 * len(names)))
    limits = {}
    for name, truth in truths.items():
        mean, sigma = chain.mean(name), chain.std(name)
        ends = min(mean - 4 * sigma, truth - sigma / 2), max(mean + 4 * sigma, truth + sigma / 2)
        limits[name] = [max(ends[0], min(priors[name][0], truth - sigma / 10)), ends[1]]
    plotter.triangle_plot(
        chain,
        filled=True,
        contour_colors=[COLOURS[0]],
        markers=dict(truths),
        marker_args={"color": "black", "lw": 1.2},
        param_limits=limits,
    )
    plt.close(plotter.fig)
    plotter.fig.set_layout_engine("constrained")
    return plotter.fig


def left_out_figure(style: Style, left_out: pd.DataFrame) -> Figure:
    figure = new_figure(1, left_out["parameter"].nunique())
    panels = np.ravel(figure.subplots(1, left_out["parameter"].nunique()))
    for panel, (name, rows) in zip(panels, left_out.groupby("parameter", sort=False), strict=True):
        panel.axhspan(-1, 1, color="0.9", lw=0)
        panel.plot(
            rows["truth"],
            (rows["mean"] - rows["truth"]) / rows["sigma"],
            ".",
            color=COLOURS[0],
            markersize=4,
        )
        panel.set(xlabel=f"true ${latex(str(name))}$", ylabel="(mean − truth) / σ")
        panel.set_title(f"{rows['within_68'].mean():.0%} lie in their 68% interval")
    return figure


def draw_shifts(panel: Axes, shifts: Array, is_chance: BoolArray) -> None:
    """A table of shifts in σ, each as a colour and a number. What may be chance is grey."""
    norm = SymLogNorm(0.3, vmin=-30, vmax=30)
    panel.imshow(np.where(is_chance, 0, shifts), cmap="RdBu_r", norm=norm, aspect="auto")
    for (row, column), value in np.ndenumerate(shifts):
        if np.isfinite(value):
            words = f"{round(value, 2) + 0:.{2 if abs(value) < 10 else 0}f}".replace("-", "−")
            colour = "0.5" if is_chance[row, column] else "white" if abs(value) > 3 else "black"
            panel.text(column, row, words, ha="center", va="center", color=colour)


def shifts_figure(style: Style, shifts: pd.DataFrame) -> Figure:
    count = shifts["parameter"].nunique()
    figure = Figure(
        figsize=(8.5, count * (1.2 + 0.36 * shifts["component"].nunique())), layout="constrained"
    )
    for panel, (name, rows) in zip(
        np.ravel(figure.subplots(count)), shifts.groupby("parameter", sort=False), strict=True
    ):
        table = rows.pivot_table("shift_over_sigma", "component", "term", sort=False)
        draw_shifts(panel, table.to_numpy(), np.zeros(table.shape, bool))
        panel.set_xticks(
            range(table.shape[1]), [term.replace(" M", "\nM") for term in table.columns]
        )
        panel.set_yticks(range(len(table)), table.index)
        panel.set_title(f"Shift of ${latex(str(name))}$ in σ, if an analysis ignores a term")
    return figure


def posterior(style: Style, truths: dict[str, float], samples: Path, figure: list[Path]) -> None:
    save_figure(corner_figure(*read_chain(samples), truths), figure, style.dpi)
