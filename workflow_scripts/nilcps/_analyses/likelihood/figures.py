"""A likelihood's best fit, and what would shift it."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nilcps._analyses.inference.figures import draw_shifts
from nilcps._analyses.inference.neglected_terms import ALL, BETWEEN, MASTER_ONLY
from nilcps._analyses.likelihood.assumptions import BEAM, CALIBRATION_TERMS, GAIN, PIXEL_WINDOW
from nilcps._analyses.likelihood.parameters import parameter
from nilcps._defaults import TRIED_BEAM_ERROR, TRIED_GAIN_ERROR
from nilcps._figures.bandpowers import bin_axis, covariance_note, log_if_wide, to_dl
from nilcps._figures.style import COLOURS, Style, bin_centres, flowing_panels, notice

# Of one term of one component, so many are shown, if they move a parameter by this many σ.
_MOST_SINGLES, _LEAST_SHIFT = 6, 0.02
_ROW_NAMES = {
    (ALL, ALL): "every residual, and the ILC bias",
    (ALL, MASTER_ONLY): "all but each component's MASTER term",
    (BETWEEN, ALL): "between components (ILC bias)",
}
_ERROR_NAMES = {
    GAIN: f"{{}}: gain {TRIED_GAIN_ERROR:+.1%}",
    BEAM: f"{{}}: beam {TRIED_BEAM_ERROR:+.0%}",
    PIXEL_WINDOW: "a pixel window",
}


def best_fit_figure(style: Style, table: pd.DataFrame) -> Figure:
    spectra = list(table.groupby(["p", "q"], sort=False))
    figure, cells = flowing_panels(len(spectra), 3 if len(spectra) == 3 else 2)
    if len(spectra) == 1:
        figure.set_size_inches(8.5, 5.6)
    for (panel, strip), ((p, q), rows) in zip(cells, spectra, strict=True):
        ell, (factor, label) = bin_centres(rows), to_dl(style, rows, str(p), str(q))
        power, error, best, theory = rows[["power", "error", "best_fit", "theory"]].to_numpy().T
        points: dict[str, Any] = {"color": "black", "markersize": 3}
        panel.plot(ell, factor * best, color=COLOURS[2], linewidth=1.2, label="best fit")
        panel.errorbar(ell, factor * power, factor * error, fmt="o", label="bandpowers", **points)
        log_if_wide(panel, factor * power)
        panel.set(title=f"{p} × {q}", ylabel=label)
        strip.axhspan(-1, 1, color="0.92", lw=0)
        strip.plot(ell, (power - best) / error, "o", **points)
        strip.plot(
            ell, (best - theory) / error, "--", color=COLOURS[0], label="fitted residuals and bias"
        )
        strip.set_yscale("symlog", linthresh=3, linscale=2)
        strip.set_yticks([tick for tick in (-30, -3, 0, 3, 30, 300) if _within(strip, tick)])
        strip.yaxis.set_major_formatter("{x:g}")
        strip.set_ylabel("− best fit\n[σ]")
        bin_axis(strip, rows)
    figure.suptitle(f"The bandpowers and their best fit{covariance_note(table)}")
    return style.finish(figure, figure.axes)


def _within(axes: Axes, value: float) -> bool:
    low, high = axes.get_ylim()
    return min(low, -3) <= value <= max(high, 3)


def parameter_shifts_figure(style: Style, shifts: pd.DataFrame) -> Figure:
    if shifts.empty:  # In a folder of release 1.2.
        return notice("The likelihood has no templates, so no term can be left out.")
    values, errors = (
        shifts.pivot_table(
            column, ["component", "term"], "parameter", sort=False, dropna=False
        ).reindex(pd.MultiIndex.from_frame(shifts[["component", "term"]].drop_duplicates()))
        for column in ("shift_over_sigma", "error")
    )
    rows_of_table: list[tuple[str, str]] = list(values.index)
    keys = [key for key in rows_of_table if key[1] not in CALIBRATION_TERMS]
    largest = values.where(values.abs() > 2 * errors).abs().max(axis=1).sort_values(ascending=False)
    singles = [
        key for key in largest.index[largest > _LEAST_SHIFT] if ALL not in key and key in keys
    ]
    blocks = {
        "Whole treatments": {
            key: _ROW_NAMES[key] for key in [(ALL, ALL), (ALL, MASTER_ONLY)] if key in keys
        },
        "One component": {k: _ROW_NAMES.get(k, k[0]) for k in keys if k[0] != ALL == k[1]},
        "One term, everywhere": {k: k[1] for k in keys if k[0] == ALL and k not in _ROW_NAMES},
        "One term of one component: the largest": {
            key: f"{key[0]}: {key[1]}" for key in singles[:_MOST_SINGLES]
        },
        "An error of calibration": {
            key: _ERROR_NAMES[key[1]].format(key[0])
            for key in rows_of_table
            if key not in keys and values.loc[[key]].to_numpy().any()
        },
    }
    blocks = {title: rows for title, rows in blocks.items() if rows}
    heights = [len(rows) for rows in blocks.values()]
    size = max(3.6 + 0.85 * values.shape[1], 6.5), 1.3 + 0.27 * sum(heights) + 0.35 * len(blocks)
    figure = Figure(figsize=size, layout="constrained")
    panels = np.ravel(figure.subplots(len(blocks), height_ratios=heights))
    labels = [f"${parameter(str(name)).label}$" for name in values.columns]
    for panel, (title, rows) in zip(panels, blocks.items(), strict=True):
        of_rows = values.loc[list(rows)].to_numpy()
        draw_shifts(panel, of_rows, np.abs(of_rows) <= 2 * errors.loc[list(rows)].to_numpy())
        panel.set_yticks(range(len(rows)), rows.values())
        panel.set_xticks(range(len(labels)), labels)
        panel.tick_params(length=0, labeltop=panel is panels[0], labelbottom=panel is panels[-1])
        panel.set_title(title, loc="left", fontsize="medium", fontweight="bold")
    figure.suptitle("Shift of the best fit in σ, if the likelihood ignored …")
    return figure
