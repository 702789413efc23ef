"""The ensemble form and its Monte Carlo errors, from the moments of each sky."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, reduce
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from nilcps._ilc.design import Design
from nilcps._layout import Layout
from nilcps._progress import progress
from nilcps._spectra.bandpower_tables import in_bins
from nilcps._spectra.budget import error_budget
from nilcps._spectra.jackknife import with_errors
from nilcps._spectra.measurement import AUTO, CROSS_SPLIT
from nilcps._spectra.tables import VALUES, terms_table
from nilcps._terms.ensemble import SkyMoments, ensemble_terms
from nilcps._terms.terms import TERM_NAMES, Terms
from nilcps._types import Array

# More groups would sharpen the errors little, and each costs one evaluation of the formula.
_JACKKNIFE_GROUPS = 50
_BUDGET_VALUES = ["power", "master"]


def average(
    moments_of: Callable[[int], SkyMoments],
    skies: int,
    mixings: Mapping[str, Mapping[str, Array]],
    designs: Mapping[str, Design],
    layout: Layout,
    components: list[str],
    noise: list[str],
    bin_width: int | None,
) -> dict[str, pd.DataFrame]:
    """``mixings`` are by field and component."""
    filters = {f: design.filters for f, design in designs.items()}

    def tables(mean: SkyMoments) -> tuple[pd.DataFrame, pd.DataFrame]:
        found: dict[tuple[str, str, str, str], Terms] = {}
        for (f, g), pair in ((tuple(key), pair) for key, pair in mean.pairs.items()):
            sides = [list(mixings[field].values()) for field in (f, g)]
            for y, row in zip(
                mixings[f], ensemble_terms(pair, sides, [filters[f], filters[g]]), strict=True
            ):
                for z, one in zip(mixings[g], row, strict=True):
                    found[z, y, g, f], found[y, z, f, g] = one.mirrored(), one

        def part(y: str, z: str, f: str, g: str) -> Array | None:
            return found[y, z, f, g].stacked() if (y, z, f, g) in found else None

        shape = len(TERM_NAMES), mean.direct.shape[-1]
        pairs = combinations_with_replacement(components, 2)
        blocks = [Terms(*layout.joined_pairs(partial(part, y, z), shape)) for y, z in pairs]
        table = terms_table(layout.labels, components, blocks, mean.direct)
        return table, error_budget(table, layout.signals, noise, bin_width)

    def summed(numbers: Iterable[int]) -> SkyMoments:
        return reduce(SkyMoments.plus, map(moments_of, numbers))

    total = summed(range(skies))
    terms_left_out, budgets_left_out = [], []
    groups = np.array_split(np.arange(skies), min(skies, _JACKKNIFE_GROUPS))
    for group in progress(groups, "jackknife groups"):
        share = 1 / (skies - len(group))
        table, parts = tables(total.plus(summed(group), share, -share))
        terms_left_out.append(table[VALUES].to_numpy())
        budgets_left_out.append(parts[_BUDGET_VALUES].to_numpy())
    table, parts = tables(total.plus(total, 1 / skies, 0))
    return {
        "ensemble": with_errors(table, VALUES, terms_left_out),
        "ensemble_budget": with_errors(parts, _BUDGET_VALUES, budgets_left_out),
    }


def bandpowers(
    skies: Sequence[Mapping[str, Array]],
    first_budget: pd.DataFrame,
    edges: list[int],
    layout: Layout,
) -> tuple[dict[str, pd.DataFrame], dict[str, Array]]:
    """The mean bandpowers and their budget; and those of each sky, with their covariance."""
    rows = []
    arrays: dict[str, Array] = {}
    for estimator in (name for name in (AUTO, CROSS_SPLIT) if f"power_{name}" in skies[0]):
        power, error = (
            np.array([sky[f"{kind}_{estimator}"] for sky in skies]) for kind in ("power", "error")
        )
        flat = power.reshape(len(skies), -1)
        arrays |= {estimator: np.atleast_2d(np.cov(flat.T)), f"skies_{estimator}": flat}
        rows += [
            in_bins(
                np.array(edges),
                {"estimator": estimator, "p": layout.labels[p], "q": layout.labels[q]},
                power=power[:, at].mean(axis=0),
                scatter=power[:, at].std(axis=0, ddof=1),
                error=np.sqrt(np.mean(error[:, at] ** 2, axis=0)),
            )
            for at, (p, q) in enumerate(layout.pairs)
        ]
    parts, values = first_budget.copy(), np.array([sky["budget"] for sky in skies])
    for at, column in enumerate(parts.filter(["power", CROSS_SPLIT])):
        parts[column] = values[..., at].mean(axis=0)
        parts[f"{column}_error"] = values[..., at].std(axis=0, ddof=1) / np.sqrt(len(skies))
    mean = pd.concat(rows, ignore_index=True)
    return {"ensemble_bandpowers": mean, "ensemble_bandpower_budget": parts}, arrays
