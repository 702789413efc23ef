"""Bandpowers, their budget and their tests."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nilcps._figures.bandpowers import (
    bin_axis,
    covariance_note,
    half_widths,
    interval_of,
    log_if_wide,
    panel_grid,
    to_dl,
)
from nilcps._figures.labels import budget_labels, power_unit
from nilcps._figures.style import COLOURS, Style, bin_centres, flowing_panels, marked_style, notice
from nilcps._spectra.bandpowers import AUTO, CROSS_SPLIT, NULL_TESTS
from nilcps._spectra.bins import dl_factor
from nilcps._spectra.budget import with_correlations

_COLUMNS = 3


def _best(bandpowers: pd.DataFrame) -> pd.DataFrame:
    estimator = CROSS_SPLIT if (bandpowers["estimator"] == CROSS_SPLIT).any() else AUTO
    return bandpowers[bandpowers["estimator"] == estimator]


def bandpowers_figure(
    style: Style,
    bandpowers: pd.DataFrame,
    theory: pd.DataFrame | None = None,
    binned_theory: pd.DataFrame | None = None,
) -> Figure:
    table, maps = _best(bandpowers), style.layout.maps
    # Spectra of two different maps in two different fields are left to the table.
    pairs = [
        (p, q)
        for p, q in dict.fromkeys(zip(table.p, table.q, strict=True))
        if len({*maps[p], *maps[q]}) < 4
    ]
    pairs.sort(key=lambda pair: pair[0] != pair[1])
    figure, cells = flowing_panels(len(pairs), _COLUMNS)
    if len(pairs) == 1:
        figure.set_size_inches(8.5, 5.4)
    for (panel, strip), (p, q) in zip(cells, pairs, strict=True):
        rows, curve, binned = (
            None if given is None else given[(given.p == p) & (given.q == q)]
            for given in (table, theory, binned_theory)
        )
        assert rows is not None
        _draw_bandpowers(
            style, panel, strip, rows, None if binned is None or binned.empty else binned
        )
        if curve is not None and len(curve):
            _draw_theory(
                style,
                panel,
                curve[curve["ell"].between(max(rows["ell_min"].min(), 2), rows["ell_max"].max())],
            )
    noise = "with their noise" if table["estimator"].iloc[0] == AUTO else "across splits"
    note = covariance_note(table[table["sky"] == table["sky"].iloc[-1]])
    figure.suptitle(f"Bandpowers {noise}, corrected for the masks and the beam{note}")
    return style.finish(figure, figure.axes)


def _draw_bandpowers(
    style: Style, panel: Axes, strip: Axes, rows: pd.DataFrame, theory: pd.DataFrame | None
) -> None:
    """The strip compares the last sky with the model, or else with the theory, or with zero."""
    p, q = rows.p.iloc[0], rows.q.iloc[0]
    by_dataset = {
        str(dataset): of_dataset for dataset, of_dataset in rows.groupby("sky", sort=False)
    }
    last = list(by_dataset.values())[-1]
    ell, (in_dl, label) = bin_centres(last), to_dl(style, last, p, q)
    measured, error = last["power"].to_numpy(), half_widths(last)
    reference, spread, name = 0 * measured, error, "power"
    if theory is not None:
        reference, name = theory["power"].to_numpy(), "− theory"
        # A sky's own error is too small where its few modes happen to be faint.
        scatter = theory["error"].to_numpy()
        spread, widths = np.maximum(error, scatter), last["ell_max"] - last["ell_min"] + 1
        box = ell, 2 * in_dl * scatter, 0.5 * widths.to_numpy(), in_dl * (reference - scatter)
        panel.bar(*box, color=COLOURS[2], alpha=0.25, label="its bins, ± sample variance")
    if "model" in by_dataset:
        model = by_dataset["model"]
        power, model_error = model["power"].to_numpy(), half_widths(model)
        panel.plot(ell, in_dl * power, ".-", color=COLOURS[0], linewidth=1.2, label="model")
        panel.fill_between(ell, *in_dl * interval_of(model), color=COLOURS[0], alpha=0.2, lw=0)
    look: dict[str, Any] = {
        "color": "black" if "data" in by_dataset else COLOURS[0],
        "markersize": 3.5,
    }
    if "data" in by_dataset:
        panel.plot(ell, in_dl * measured, "o", label="data", zorder=3, **look)
        panel.vlines(ell, *in_dl * interval_of(last), color="black", zorder=3)
    if len(by_dataset) == 2:
        reference, spread, name = power, np.hypot(error, model_error), "− model"
    strip.axhline(0, color="0.8", linewidth=0.6)
    strip.plot(ell, (measured - reference) / np.maximum(spread, 1e-300), "o", **look)
    strip.set_ylabel(f"{'' if name == 'power' else list(by_dataset)[-1]} {name}\n[σ]".strip())
    log_if_wide(panel, in_dl * measured)
    panel.use_sticky_edges = False
    panel.set(title=f"{p} × {q}", ylabel=label)
    bin_axis(strip, last)


def _draw_theory(style: Style, panel: Axes, curve: pd.DataFrame) -> None:
    factor, _ = power_unit(style.units[curve.p.iloc[0]], style.units[curve.q.iloc[0]])
    dl = factor * dl_factor(curve["ell"].to_numpy()) * curve["power"]
    panel.plot(curve["ell"], dl, color=COLOURS[2], linewidth=1, zorder=1, label="ΛCDM theory")


def bandpower_budget_figure(
    style: Style,
    budget: pd.DataFrame,
    bandpowers: pd.DataFrame,
    signal_cross: pd.DataFrame | None = None,
) -> Figure:
    budget = with_correlations(budget, signal_cross)
    column = CROSS_SPLIT if CROSS_SPLIT in budget else "power"
    budget = budget.assign(label=budget_labels(budget["part"], budget["component"]))
    budget = budget[~budget["part"].isin(["total", "signal"])]
    table = _best(bandpowers)
    table = table[(table["sky"] == table["sky"].iloc[-1]) & (table.p == table.q)]
    table = table[table.p.isin(budget.p[budget[column] != 0])]
    if table.empty:
        return notice("The bandpowers hold nothing besides the signal.")
    labels = list(budget["label"].unique())
    figure, panels = panel_grid(table.p.nunique())
    for panel, (p, rows) in zip(panels, table.groupby("p", sort=False), strict=True):
        panel.axhspan(-1, 1, color="0.93", lw=0, label="±1σ")
        for label, part in budget[budget.p == p].groupby("label", sort=False):
            if part[column].any():
                sigmas = part[column].to_numpy() / np.maximum(half_widths(rows), 1e-300)
                panel.plot(
                    bin_centres(part), sigmas, label=label, **marked_style(labels.index(label), 4)
                )
        panel.set_yscale("symlog", linthresh=1, linscale=2)
        low, high = panel.get_ylim()
        if 1 < max(-low, high) < 10:  # Without a second tick, the axis would pass for linear.
            panel.set_yticks([tick for tick in (-5, -2, -1, 0, 1, 2, 5) if low <= tick <= high])
        panel.yaxis.set_major_formatter("{x:g}")
        panel.set(title=f"{p} map", ylabel="part of the bandpower [σ]")
        bin_axis(panel, rows)
    figure.suptitle(f"What the bandpowers ({table['estimator'].iloc[0]}) hold besides the signal")
    return style.finish(figure, panels)


def null_test_figure(style: Style, tests: pd.DataFrame) -> Figure:
    if tests.empty:
        return notice("No component differs between the splits.")
    figure, row = flowing_panels(tests.p.nunique(), _COLUMNS)
    for (panel, strip), (p, rows) in zip(row, tests.groupby("p", sort=False), strict=True):
        for dataset, of_dataset in rows.groupby("sky", sort=False):
            noise = of_dataset[of_dataset["test"] == NULL_TESTS[0]]
            ell, (in_dl, label) = bin_centres(noise), to_dl(style, noise, str(p), str(p))
            look: dict[str, Any] = (
                {"color": "black", "marker": "o", "linestyle": ""}
                if dataset == "data"
                else {"color": COLOURS[0]}
            )
            panel.errorbar(
                ell,
                in_dl * noise["power"],
                in_dl * noise["error"],
                label=dataset,
                markersize=3.5,
                **look,
            )
        # The last sky is the data, if there are any.
        strip.axhspan(-2, 2, color="0.93", lw=0)
        zeros = of_dataset[of_dataset["test"].str.startswith(NULL_TESTS[1])].groupby(
            "test", sort=False
        )
        for index, (_, zero) in enumerate(zeros):
            if len(zeros) > 1:
                look = marked_style(index, 3) | {"label": f"split {index + 2}"}
            look = {"marker": "o", "markersize": 3, **look, "linestyle": ""}
            strip.plot(ell, zero["power"] / zero["error"], **look)
        strip.set_ylabel("× map [σ]")
        panel.set(title=f"Half-difference of {p}", ylabel=label, yscale="log")
        bin_axis(strip, noise)
    figure.suptitle("Null tests")
    return style.finish(figure, figure.axes)


def equivalent_r_figure(style: Style, fits: pd.DataFrame) -> Figure:
    fits = fits.assign(label=budget_labels(fits["part"], fits["component"]))
    fits = fits[~fits["part"].isin(["total", "signal"]) & (fits["r"] != 0)]
    if fits.empty:
        return notice("The B map holds nothing besides the signal.")
    figure, panels = panel_grid(fits.p.nunique())
    for panel, (p, rows) in zip(panels, fits.groupby("p", sort=False), strict=False):
        rows = rows[::-1]
        for chosen, colour, name in (
            (rows["r"] > 0, COLOURS[0], "raises r"),
            (rows["r"] < 0, COLOURS[1], "lowers r"),
        ):
            panel.barh(rows["label"], rows["r"].abs().where(chosen), color=colour, label=name)
        for sigma in rows["sigma_r"][:1]:
            panel.axvline(sigma, color="black", linestyle="--", label="σ(r)")
            panel.set_xscale("log")
            panel.set_xlim(
                min(sigma / 1e3, rows["r"].abs().max() / 10), 3 * max(sigma, rows["r"].abs().max())
            )
        panel.set(title=f"{p} map", xlabel="equivalent r")
    figure.suptitle("Each part of the B budget as a tensor-to-scalar ratio")
    return style.finish(figure, panels)
