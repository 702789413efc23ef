"""The template of the ILC's residual, the share of it that it holds, and GNILC's budget."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nilcps._analyses.foregrounds.separation import Separated
from nilcps._layout import Layout
from nilcps._sky.component import Components, only
from nilcps._spectra.bandpowers import Bandpowers
from nilcps._spectra.masks import times_mask
from nilcps._spectra.master import ModeCoupling
from nilcps._spectra.tables import in_bins
from nilcps._sphere.harmonics import cross_spectra
from nilcps._types import Array, IntArray
from nilcps._warnings import warn

# A template may exceed the model's residual by this many of its errors.
_TOO_MUCH = 3
# A likelihood's template should hold this share of it.
_TOO_LITTLE = 0.4


# A residual below this fraction of its template's error is rounding, as after a deprojection.
_NOTHING = 1e-6


@dataclass(frozen=True)
class Template:
    """Both end in the axes (``Layout.pairs``, bin)."""

    power: Array
    terms: Array | None
    """The six, with the nuisance still in them. Only a likelihood needs them."""


def template_table(
    templates: Mapping[str, Bandpowers], edges: IntArray, layout: Layout
) -> pd.DataFrame:
    rows = (
        in_bins(
            edges, {"sky": dataset, "p": p}, power=template.power[row], error=template.error[row]
        )
        for dataset, template in templates.items()
        for p, row in zip(layout.labels, layout.autos, strict=True)
    )
    return pd.concat(rows, ignore_index=True)


def shares(
    template: Bandpowers, residual: Array, edges: IntArray, layout: Layout
) -> tuple[pd.DataFrame, dict[str, dict[str, float]]]:
    """Of the true ``residual``: in each bin, and for each map the mean over its bins."""
    rows, means = [], {}
    for p, row in zip(layout.labels, layout.autos, strict=True):
        estimate, true = template.of(row), residual[row]
        is_there = true > _NOTHING * estimate.error[0]
        inverse = np.divide(1, true, out=np.full(len(true), np.nan), where=is_there)
        share, error = estimate.power[0] * inverse, estimate.error[0] * inverse
        rows.append(in_bins(edges, {"p": p}, residual=true, share=share, error=error))
        if is_there.any():
            # Bins count by their residual, so that one with next to none cannot decide.
            weights = is_there / true[is_there].sum()
            means[p] = {
                "share": float(weights @ estimate.power[0]),
                "error": float(np.sqrt(weights @ estimate.covariance @ weights)),
                "least": float(np.nanmin(share)),
                "most": float(np.nanmax(share)),
            }
    return pd.concat(rows, ignore_index=True), means


def budget_table(
    separation: Mapping[str, Separated],
    components: Components,
    foregrounds: Sequence[str],
    channels: Sequence[str],
    coupling: ModeCoupling,
    layout: Layout,
) -> pd.DataFrame:
    """Each map is the foregrounds, less what it loses of them, plus what it lets in of the rest.

    ``lost``, ``let_in`` and their ``cross`` terms add up to the ``error``: the map less the truth.
    """
    rows = []
    for field, separated in separation.items():
        assert separated.parts is not None, "the model's components are told apart"
        parts = dict(
            zip((y for y in components if field in components[y]), separated.parts, strict=True)
        )
        others = [y for y in parts if y not in foregrounds]
        in_field = {
            y: by_field[field]
            for y, by_field in only(components, foregrounds).items()
            if field in by_field
        }
        at = layout.rows(field).start
        for i, channel in enumerate(channels):
            whole = separated.maps[i]
            true = sum(
                (component.mixing[i] @ component.alm for component in in_field.values()), 0 * whole
            )
            lost = sum((parts[y][i] for y in in_field), -true)
            alm = np.array([true, whole, whole - true, lost, *(parts[y][i] for y in others)])
            alm = times_mask(alm, coupling.analysis_mask)
            spectra = np.matvec(coupling.decoupling[at, at], cross_spectra(alm, alm))
            autos, between = np.einsum("yyb->yb", spectra), spectra[3:, 3:]
            powers: dict[tuple[str, str | None], Array] = {
                ("foregrounds", None): autos[0],
                ("map", None): autos[1],
                ("lost", None): autos[3],
                **{("let_in", y): auto for y, auto in zip(others, autos[4:], strict=True)},
                ("cross", None): between[~np.eye(len(between), dtype=bool)].sum(axis=0),
                ("error", None): autos[2],
            }
            labels = {"channel": channel, "field": field}
            rows += [
                in_bins(coupling.edges, labels | {"part": part, "component": y}, power=values)
                for (part, y), values in powers.items()
            ]
    return pd.concat(rows, ignore_index=True)


def warn_of_shares(shares: Mapping[str, Mapping[str, float]], is_fitted: bool) -> None:
    for p, share in shares.items():
        if share["share"] > 1 + _TOO_MUCH * share["error"]:
            warn(
                "On the model, the template of %s holds %.1f times the true residual, so it has "
                "taken in noise or signal. Keep fewer of GNILC's modes, or set ilc.exclude_centre.",
                *(p, share["share"]),
            )
        elif is_fitted and share["share"] < _TOO_LITTLE:
            warn(
                "On the model, the template of %s holds only %.0f%% of the true residual. The rest "
                "can bias the fit. Try foregrounds.criterion: sampling, or "
                "likelihood.templates: model.",
                *(p, 100 * share["share"]),
            )
