"""Each term against direct propagation."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nilcps._figures.style import (
    LINEAR_UP_TO,
    Style,
    ell_axis,
    flowing_panels,
    line_style,
    log_axis,
    notice,
    plot_magnitude,
)
from nilcps._spectra.bins import LOWEST_ELL
from nilcps._spectra.closure import error_scale

# The monopole term lives at ℓ = 0, which D_ℓ does not show.
_TERMS = {
    "aa_ww": "aa_ww (MASTER)",
    "aw_aw": "aw_aw",
    "w_aaw": "w_aaw",
    "a_waw": "a_waw",
    "aaww": "aaww",
}
_ROUNDING = 1e-17


def propagation_figure(
    style: Style, terms: pd.DataFrame, inputs: pd.DataFrame | None = None
) -> Figure:
    """The paper's figure: the auto-spectrum of each component in each ILC map."""
    autos = terms[(terms.p == terms.q) & (terms.y == terms.z)]
    autos = autos.assign(scale=error_scale(autos))
    present = autos.groupby(["y", "p"], sort=False)["direct"].any()
    drawn = [(y, p) for y in autos.y.unique() for p in autos.p.unique() if present[y, p]]
    if not drawn:
        return notice("Every component is zero in the ILC maps.")
    figure, cells = flowing_panels(len(drawn), autos.p.nunique())
    for (panel, strip), (y, p) in zip(cells, drawn, strict=True):
        rows = autos[(autos.p == p) & (autos.y == y)]
        name, field = style.layout.signals[p], style.layout.maps[p][1]
        factor = draw_terms(style, panel, strip, rows, _TERMS, style.units[p], style.units[p])
        panel.set_title(f"{y} → {p} ILC map")
        if y == name and inputs is not None:
            of_component = inputs[(inputs.y == y) & (inputs.channel == inputs.channel.iloc[0])]
            of_component = (
                of_component[of_component["field"] == field]
                if "field" in of_component
                else of_component
            )
            signal = factor * style.dl_curves(of_component, ["signal"])["signal"]
            panel.plot(
                signal,
                "o",
                color="#AA3377",
                fillstyle="none",
                markersize=6,
                markevery=max(len(signal) // 20, 1),
                label="input spectrum",
            )
    return style.finish(figure, figure.axes)


def draw_terms(
    style: Style,
    panel: Axes,
    strip: Axes,
    rows: pd.DataFrame,
    terms: Mapping[str, str],
    *units: str,
) -> float:
    """Draw one spectrum and its residual, and return the factor to the axis's unit."""
    factor, label = style.power_axis(units[0], units[1])
    lmax = int(rows["ell"].max())
    values = [*terms, "analytic", "direct"]
    curves = factor * style.dl_curves(rows, values)[values]
    logarithmic = lmax > LINEAR_UP_TO
    if logarithmic:
        curves[["analytic", "direct"]] = curves[["analytic", "direct"]].abs()
        span = curves.abs().to_numpy().max() / max(curves["direct"].min(), 1e-300)
        log_axis(panel, curves.abs().to_numpy(), min(np.log10(max(span, 1)) + 2.5, 9))
    else:
        panel.axhline(0, color="0.8", linewidth=0.6)
        panel.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)
    panel.plot(curves["direct"], color="0.75", linewidth=5, label="direct")
    for index, (name, legend) in enumerate(terms.items()):
        if logarithmic:
            plot_magnitude(panel, curves[name], index, legend, size=2.6)
        else:
            panel.plot(curves[name], linewidth=1.2, label=legend, **line_style(index))
    panel.plot(curves["analytic"], ":", color="black", linewidth=1.8, label="analytic")
    if "analytic_error" in rows:
        error = factor * style.dl_curves(rows, ["analytic_error"])["analytic_error"]
        low, high = curves["analytic"] - error, curves["analytic"] + error
        panel.fill_between(
            curves.index, low, high, color="#F0E442", zorder=0, label="Monte Carlo error per ℓ"
        )
    panel.set_ylabel(label)

    shown = rows[rows["ell"] >= LOWEST_ELL]
    residual = np.maximum((shown["analytic"] - shown["direct"]).abs() / shown["scale"], _ROUNDING)
    strip.plot(
        shown["ell"],
        residual,
        ".",
        color="black",
        markersize=4 if len(shown) < 100 else 1,
        clip_on=False,
    )
    strip.set_yscale("log")
    top = max(1e-11, 10 ** np.ceil(np.log10(residual.max())))
    strip.set_ylim(_ROUNDING, top)
    strip.set_yticks([_ROUNDING, 1e-14, top])
    strip.minorticks_off()
    strip.set_ylabel("residual")
    ell_axis(strip, lmax)
    return factor
