"""One stack and its budget as tidy tables, and what the report says of them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nilcps._analyses.stacks.apertures import Apertures, Positions
from nilcps._analyses.stacks.photometry import (
    Stacked,
    catalogue_alm,
    has_a_jackknife,
    pictures,
    stacked,
)
from nilcps._layout import Layout
from nilcps._spectra.bandpowers import against_zero
from nilcps._spectra.closure import floored
from nilcps._spectra.contaminants import contaminants
from nilcps._spectra.shifted_maps import ShiftedMaps
from nilcps._sphere.harmonics import cross_spectra, fit_length, lmax_of, power
from nilcps._terms.cross import CROSS_TERM_NAMES, cross_terms
from nilcps._terms.legs import Legs
from nilcps._terms.propagation import Propagated
from nilcps._types import Array

TABLES = ("stacks", "null_stacks", "stack_covariance", "stack_pictures")


def _tidy(axes: Mapping[str, Any], **columns: Array) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(list(map(list, axes.values())), names=list(axes))
    values = {name: array.ravel() for name, array in columns.items()}
    return pd.DataFrame(values, index=index).reset_index()


def stack_tables(
    alm: Array, apertures: Apertures, layout: Layout, sky: str, shifted: ShiftedMaps | None
) -> dict[str, Any]:
    """The `TABLES` of the T maps, and a ``summary``."""
    maps, labels, radii = (
        alm[layout.rows("T")],
        layout.labels[layout.rows("T")],
        apertures.radii_arcmin,
    )
    about = {"sky": [sky], "name": [apertures.name], "p": labels}
    on_objects, on_randoms = stacked(maps, apertures)
    if shifted is not None:
        shift = stacked(shifted.changes(labels, maps), apertures)[0].values
        on_objects = Stacked(on_objects.values, np.vstack([on_objects.deviations, [shift]]))

    def table(result: Stacked, positions: Positions) -> pd.DataFrame:
        counts = np.array([np.count_nonzero(positions.fit(radius)) for radius in apertures.radii])
        errors, objects = np.linalg.norm(result.deviations, axis=0), np.tile(counts, len(maps))
        axes = about | {"radius_arcmin": radii}
        return _tidy(axes, value=result.values, error=errors, objects=objects)

    pairs = about | {"radius_arcmin": radii, "q": labels, "other_radius_arcmin": radii}
    offsets, images = pictures(maps, apertures)
    names = "listed", "selected", "complete", "unfilled"
    summary = {
        "sky": sky,
        "name": apertures.name,
        "reading": apertures.reading,
        **dict(zip(names, apertures.counts.tolist(), strict=True)),
        "has_velocities": apertures.objects.velocities is not None,
        "has_a_jackknife": has_a_jackknife(apertures),
        "tests": {
            label: {"signal": _against_zero(on_objects, p), "null": _against_zero(on_randoms, p)}
            for p, label in enumerate(labels)
        },
    }
    return {
        "stacks": table(on_objects, apertures.objects),
        "null_stacks": table(on_randoms, apertures.randoms),
        "stack_covariance": _tidy(pairs, covariance=on_objects.covariance),
        "stack_pictures": _tidy(
            about | {"north_arcmin": offsets, "east_arcmin": offsets}, value=images
        ),
        "summary": summary,
    }


def _against_zero(result: Stacked, p: int) -> dict[str, float]:
    """A covariance from n regions gives Hotelling's T², and not a χ²."""
    from scipy.special import fdtrc

    rows = result.deviations[:, p]
    test, regions = (
        against_zero(result.values[p], rows.T @ rows),
        np.count_nonzero(rows.any(axis=1)),
    )
    if 0 < (dof := test["dof"]) < regions - 1:
        ratio = test["chi2"] * (regions - dof) / (dof * (regions - 1))
        return test | {"pte": float(fdtrc(dof, regions - dof, ratio))}
    return test | {"pte": 1.0}


def budget_tables(
    legs: Iterable[tuple[str, Legs]],
    parts: Mapping[str, Propagated],
    apertures: Apertures,
    layout: Layout,
) -> dict[str, pd.DataFrame]:
    """A stack is a sum over ℓ of the map's cross-spectrum with the catalogue."""
    rows = layout.rows("T")
    lmax = lmax_of(next(iter(parts.values())).alm)
    catalogues, budgets, closures = list(catalogue_alm(apertures, lmax)), [], []
    total = np.sum([power(part.alm[rows]) for part in parts.values()], axis=0)
    total = np.array([floored(spectrum) for spectrum in total])
    scale = np.transpose(
        [np.sqrt(total * power(alm)) @ np.abs(window) for alm, window in catalogues]
    )
    for y, of_component in legs:
        terms = np.array(
            [
                fit_length(cross_terms(of_component, alm), lmax + 1) @ window
                for alm, window in catalogues
            ]
        ).T
        direct = np.transpose(
            [cross_spectra(parts[y].alm[rows], alm) @ window for alm, window in catalogues]
        )
        about, radii = (
            {"name": [apertures.name], "p": layout.labels[rows], "y": [y]},
            {"radius_arcmin": apertures.radii_arcmin},
        )
        budgets.append(_tidy(about | {"term": CROSS_TERM_NAMES} | radii, value=terms))
        closures.append(
            _tidy(about | radii, analytic=terms.sum(axis=1), direct=direct, scale=scale)
        )
    tables = (pd.concat(each, ignore_index=True) for each in (budgets, closures))
    return dict(zip(("stack_budget", "stack_budget_closure"), tables, strict=True))


def described(
    summary: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    budget: pd.DataFrame | None,
    layout: Layout,
) -> dict[str, Any]:
    """With each map's values, and with its contaminants if there is a ``budget``."""
    chosen = f"sky == '{summary['sky']}' and name == '{summary['name']}'"
    maps: list[dict[str, Any]] = []
    for p, rows in tables["stacks"].query(chosen).groupby("p", sort=False):
        by_component: Sequence[Any] = []
        if budget is not None:
            pairs = tables["stack_covariance"].query(chosen)
            block = pairs[(pairs["p"] == p) & (pairs["q"] == p)]["covariance"].to_numpy()
            parts = budget[(budget["name"] == summary["name"]) & (budget["p"] == p)]
            terms = {
                str(y): of_y.pivot_table("value", "radius_arcmin", "term")
                for y, of_y in parts.groupby("y", sort=False)
            }
            by_component = contaminants(terms, layout.signals[str(p)], block.reshape(len(rows), -1))
        columns = {
            key: rows[key].tolist() for key in ("radius_arcmin", "value", "error", "objects")
        }
        maps.append({"p": p, **columns, **summary["tests"][p], "contaminants": by_component})
    return {key: value for key, value in summary.items() if key != "tests"} | {"maps": maps}
