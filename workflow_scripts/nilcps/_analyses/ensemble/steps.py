"""The ensemble form and its Monte Carlo errors, from the moments of each sky."""

from collections.abc import Iterable
from functools import partial, reduce
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from nilcps._analyses.ensemble.jackknife import with_errors
from nilcps._analyses.ensemble.moments import RealisationMoments, ensemble_terms
from nilcps._analyses.ensemble.realisation import RealisationBandpowers, StoredMoments
from nilcps._analyses.terms.settings import BudgetSettings
from nilcps._defaults import JACKKNIFE_GROUPS
from nilcps._layout import Layout
from nilcps._progress import progress
from nilcps._spectra.bandpower_budget import budget_columns, budget_table
from nilcps._spectra.bandpowers import AUTO, CROSS_SPLIT
from nilcps._spectra.budget import error_budget
from nilcps._spectra.tables import VALUES, in_bins, terms_table, with_sky_fraction
from nilcps._steps.inputs import StoredComponentSpectra, StoredIlc
from nilcps._steps.products import Products
from nilcps._terms.terms import TERM_NAMES, Terms
from nilcps._types import Array

_BUDGET_VALUES = ["power", "master"]


def average(
    moments: StoredMoments,
    spectra: StoredComponentSpectra,
    ilc: StoredIlc,
    components: list[str],
    budget: BudgetSettings,
) -> Products:
    layout, count = ilc.layout, len(moments)
    filters = {f: design.filters for f, design in ilc.designs.items()}
    mixings = {
        f: {y: by_field[f][0] for y, by_field in spectra.items() if f in by_field} for f in filters
    }

    def tables(mean: RealisationMoments) -> tuple[pd.DataFrame, pd.DataFrame]:
        by_pair: dict[tuple[str, str, str, str], Terms] = {}
        for (f, g), pair in ((tuple(key), pair) for key, pair in mean.pairs.items()):
            sides = [list(mixings[field].values()) for field in (f, g)]
            for y, row in zip(
                mixings[f], ensemble_terms(pair, sides, [filters[f], filters[g]]), strict=True
            ):
                for z, terms_of_pair in zip(mixings[g], row, strict=True):
                    by_pair[z, y, g, f], by_pair[y, z, f, g] = (
                        terms_of_pair.mirrored(),
                        terms_of_pair,
                    )

        def part(y: str, z: str, f: str, g: str) -> Array | None:
            return by_pair[y, z, f, g].stacked() if (y, z, f, g) in by_pair else None

        shape = len(TERM_NAMES), mean.direct.shape[-1]
        pairs = combinations_with_replacement(components, 2)
        blocks = [Terms(*layout.joined_pairs(partial(part, y, z), shape)) for y, z in pairs]
        table = terms_table(layout.labels, components, blocks, mean.direct)
        return table, error_budget(table, layout.signals, budget.noise, budget.bin_width)

    def summed(numbers: Iterable[int]) -> RealisationMoments:
        return reduce(RealisationMoments.plus, (moments[n] for n in numbers))

    total = summed(range(count))
    terms_left_out, budgets_left_out = [], []
    groups = np.array_split(np.arange(count), min(count, JACKKNIFE_GROUPS))
    for group in progress(groups, "jackknife groups"):
        share = 1 / (count - len(group))
        table, parts = tables(total.plus(summed(group), share, -share))
        terms_left_out.append(table[VALUES].to_numpy())
        budgets_left_out.append(parts[_BUDGET_VALUES].to_numpy())
    table, parts = tables(total.plus(total, 1 / count, 0))
    averages = {
        "ensemble": with_errors(table, VALUES, terms_left_out),
        "ensemble_budget": with_errors(parts, _BUDGET_VALUES, budgets_left_out),
    }
    return {name: with_sky_fraction(table, budget.f_sky) for name, table in averages.items()}


def bandpowers(
    realisations: list[RealisationBandpowers],
    components: list[str],
    noise: list[str],
    edges: list[int],
    layout: Layout,
) -> Products:
    """The mean bandpowers and their budget, and those of each realisation with their covariance."""
    estimators, bins = [AUTO, CROSS_SPLIT][: len(realisations[0].power)], np.array(edges)
    powers, errors = (
        np.stack([getattr(r, key) for r in realisations], 1) for key in ("power", "error")
    )
    rows, arrays = [], dict[str, Array]()
    for estimator, power, error in zip(estimators, powers, errors, strict=True):
        flat = power.reshape(len(power), -1)
        arrays |= {estimator: np.atleast_2d(np.cov(flat.T)), f"skies_{estimator}": flat}
        arrays[f"error_{estimator}"] = (rms := np.sqrt(np.mean(error**2, axis=0))).ravel()
        rows += [
            in_bins(
                bins,
                {"estimator": estimator, "p": layout.labels[p], "q": layout.labels[q]},
                power=power[:, at].mean(axis=0),
                scatter=power[:, at].std(axis=0, ddof=1),
                error=rms[at],
            )
            for at, (p, q) in enumerate(layout.pairs)
        ]
    budgets = [r.by_component.parts(components, noise, layout) for r in realisations]
    names, columns = budget_columns(len(estimators)), {}
    for key in budgets[0]:
        values = np.array([parts[key] for parts in budgets])
        error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
        columns[key] = dict(zip(names, values.mean(axis=0), strict=False))
        columns[key] |= {f"{name}_error": error[at] for at, name in enumerate(names)}
    return {
        "ensemble_bandpowers": pd.concat(rows, ignore_index=True),
        "ensemble_bandpower_budget": budget_table(columns, bins, layout),
        "ensemble_covariance": arrays,
    }
