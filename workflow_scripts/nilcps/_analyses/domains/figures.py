"""What each domain leaves in the ILC maps."""

import pandas as pd
from matplotlib.figure import Figure

from nilcps._figures.style import Style, bin_centres, ell_axis, marked_style, panels_with_strips
from nilcps._spectra.bins import dl_factor

_CONTAMINANTS = ["residual", "noise", "contaminant_cross"]


def domains_figure(style: Style, budgets: pd.DataFrame) -> Figure:
    left_in = budgets[budgets["part"].isin(_CONTAMINANTS)]
    sums = left_in.groupby(["p", "domain", "ell_min", "ell_max"], sort=False)["power"].sum()
    figure, (row,) = panels_with_strips(1, budgets.p.nunique())
    for (panel, strip), (p, rows) in zip(
        row, sums.reset_index().groupby("p", sort=False), strict=False
    ):
        factor, label = style.power_axis(style.units[str(p)], style.units[str(p)])
        needlet = rows.loc[rows["domain"] == "needlet", "power"].to_numpy()
        for index, (domain, curve) in enumerate(rows.groupby("domain", sort=False)):
            ell, power = bin_centres(curve), curve["power"].to_numpy()
            look = marked_style(index, 4)
            panel.plot(ell, factor * dl_factor(ell) * power, label=f"{domain} ILC", **look)
            strip.plot(ell, power / needlet, **look)
        panel.set(title=f"Residuals and noise in the {p} map", ylabel=label, yscale="log")
        strip.set_yscale("log", base=2)
        strip.yaxis.set_major_formatter("{x:g}")
        strip.set_ylabel("over\nneedlet")
        ell_axis(strip, int(rows["ell_max"].max()))
    return style.finish(figure, figure.axes)
