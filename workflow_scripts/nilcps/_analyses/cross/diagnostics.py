"""How well each cross-spectrum is measured, what contaminates it, and the warnings that follow."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pandas as pd

from nilcps._analyses.cross.measurement import SHEAR_B
from nilcps._layout import Layout
from nilcps._spectra.bandpowers import against_zero
from nilcps._spectra.contaminants import contaminants
from nilcps._types import Array
from nilcps._warnings import warn

_UNLIKELY = 1e-3


def spectra_of(
    table: pd.DataFrame,
    covariances: Mapping[str, Array],
    budget: pd.DataFrame | None,
    layout: Layout,
    unrelated: Collection[str],
) -> list[dict[str, Any]]:
    """For each sky, tracer and map. The last sky that has one also has the model's contaminants."""
    spectra = {}
    for sky, covariance in covariances.items():
        of_sky = table[table["sky"] == sky].reset_index(drop=True)
        for (name, p), rows in of_sky.groupby(["map", "p"], sort=False):
            block = covariance[rows.index][:, rows.index]
            ratios = (rows["error"] / rows["gaussian_error"]).fillna(1)
            spectra[sky, name, p] = {
                "sky": sky,
                "map": name,
                "p": p,
                "ell_min": int(rows["ell_min"].min()),
                "ell_max": int(rows["ell_max"].max()),
                "over_gaussian": float(ratios.median()),
                "contaminants": [],
            } | against_zero(rows["power"].to_numpy(), block)
            if budget is None or name in unrelated:
                continue
            parts = budget[(budget["map"] == name) & (budget["p"] == p)]
            terms = {
                str(y): of_y.pivot_table("power", "ell_min", "term")
                for y, of_y in parts.groupby("y", sort=False)
            }
            # The model's form of a tracer may reach fewer bins than the data's.
            if all(list(each.index) == list(rows["ell_min"]) for each in terms.values()):
                spectra["model", name, p]["contaminants"] = []
                by_component = contaminants(terms, layout.signals[str(p)], block)
                spectra[sky, name, p]["contaminants"] = by_component
    return list(spectra.values())


def warn_of_failed_tests(tests: Sequence[Mapping[str, Any]]) -> None:
    for test in (test for test in tests if test["sky"] == "data" and test["pte"] < _UNLIKELY):
        values = test["p"], test["map"], test["chi2"], test["dof"]
        if test["test"] == SHEAR_B:
            warn(
                "%s correlates with the B of %s (χ² = %.0f for %d bins). Check the order and the "
                "signs of its two components, and its systematics.",
                *values,
            )
        else:
            warn(
                "The half-difference of %s correlates with %s (χ² = %.0f for %d bins). Check that "
                "the splits have the same gain and beam.",
                *values,
            )
