"""From GNILC's maps to the template of the ILC's residual, and to their budget on the model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nilcps._ilc.separation import Separated
from nilcps._ilc.weights import Weights
from nilcps._layout import Layout
from nilcps._pipeline.ilc import bandpowers_of, drawn_skies, maps_of
from nilcps._sky.component import Sky, only
from nilcps._spectra import foreground_tables
from nilcps._spectra.foreground_tables import Template
from nilcps._spectra.master import Decoupler
from nilcps._spectra.measurement import (
    AUTO,
    BandpowerEstimator,
    Estimate,
    best_estimate,
    under_mask,
)
from nilcps._spectra.windowed_terms import term_bandpowers
from nilcps._warnings import warn

# A template may exceed the model's residual by this many of its errors.
_TOO_MUCH = 3
# A likelihood's template should hold this share of it.
_TOO_LITTLE = 0.4


@dataclass(frozen=True)
class Separation:
    """GNILC's maps of one sky, and the ILC's weights for that sky."""

    fields: Mapping[str, Separated]
    weights: Weights

    @property
    def sky(self) -> Sky:
        return {"foregrounds": {field: one.sky for field, one in self.fields.items()}}

    def template(self, decoupler: Decoupler, layout: Layout) -> Estimate:
        """The bandpowers of those maps in the ILC maps, less the nuisance that they let in.

        Splits remove its noise. The rest is the mean of the draws, which take the same weights.
        """
        estimator = BandpowerEstimator(decoupler, self.weights, layout)
        nuisance = {f: one.nuisance for f, one in self.fields.items() if one.nuisance is not None}
        maps, *draws = (
            under_mask(maps_of(sky, self.weights, layout), decoupler)
            for sky in (self.sky, *drawn_skies(nuisance))
        )
        whole = best_estimate(estimator.bandpowers(maps, draws[0].fields if draws else None))
        let_in = [estimator.bandpowers(one, one.fields)[AUTO] for one in draws]
        return Estimate(
            whole.power - sum(one.power / len(draws) for one in let_in),
            whole.covariance + sum(one.covariance / len(draws) ** 2 for one in let_in),
        )


@dataclass(frozen=True)
class Findings:
    tables: dict[str, pd.DataFrame]
    """By the name of their file."""
    template: Template
    """Of the data if there are any."""
    record: dict[str, Any]


def findings(
    separations: Mapping[str, Separation],
    model: Sky,
    foregrounds: Sequence[str],
    channels: Sequence[str],
    is_fitted: bool,
    decoupler: Decoupler,
    layout: Layout,
) -> Findings:
    """``separations`` are by sky, and ``foregrounds`` are those of the ``model``'s components."""
    templates = {sky: one.template(decoupler, layout) for sky, one in separations.items()}
    edges, sky = decoupler.edges, list(separations)[-1]
    tables = {"foreground_template": foreground_tables.template_table(templates, edges, layout)}
    shares: dict[str, dict[str, float]] = {}
    if foregrounds:
        own = separations["model"]
        residual = bandpowers_of(only(model, foregrounds), own.weights, decoupler, layout)
        tables["foreground_share"], shares = foreground_tables.shares(
            templates["model"], residual, edges, layout
        )
        tables["foreground_budget"] = foreground_tables.budget_table(
            own.fields, model, foregrounds, channels, decoupler, layout
        )
    _warn_of_shares(shares, is_fitted)
    last, terms = separations[sky], None
    if is_fitted:
        terms = term_bandpowers(last.sky, last.weights, decoupler, layout)[0]
        terms = np.reshape(terms, (len(terms), *templates[sky].power.shape))
    return Findings(tables, Template(templates[sky].power, terms), {"sky": sky, "shares": shares})


def _warn_of_shares(shares: Mapping[str, Mapping[str, float]], is_fitted: bool) -> None:
    for p, one in shares.items():
        if one["share"] > 1 + _TOO_MUCH * one["error"]:
            warn(
                "On the model, the template of %s holds %.1f times the true residual, so it has "
                "taken in noise or signal. Keep fewer of GNILC's modes, or set ilc.exclude_centre.",
                *(p, one["share"]),
            )
        elif is_fitted and one["share"] < _TOO_LITTLE:
            warn(
                "On the model, the template of %s holds only %.0f%% of the true residual. The rest "
                "can bias the fit. Try foregrounds.criterion: sampling, or "
                "likelihood.templates: model.",
                *(p, 100 * one["share"]),
            )
