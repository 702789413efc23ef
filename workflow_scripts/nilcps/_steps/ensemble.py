"""The ensemble form and its Monte Carlo errors, from the moments of each sky."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nilcps._files import store
from nilcps._files.csv import read_csv, write_csv
from nilcps._files.stored_skies import with_field
from nilcps._layout import Layout
from nilcps._progress import progress
from nilcps._spectra.bandpower_tables import in_bins
from nilcps._spectra.budget import error_budget
from nilcps._spectra.jackknife import with_errors
from nilcps._spectra.measurement import AUTO, CROSS_SPLIT
from nilcps._spectra.tables import VALUES, terms_table, with_sky_fraction
from nilcps._steps.by_field import load_designs
from nilcps._terms.ensemble import Moments, combine, ensemble_terms
from nilcps._terms.terms import TERM_NAMES, Terms
from nilcps._types import Array

# More groups would sharpen the errors little, and each costs one evaluation of the formula.
_JACKKNIFE_GROUPS = 50
_BUDGET_VALUES = ["power", "master"]


@dataclass(frozen=True)
class _Sum:
    """Over skies: the moments of each pair of fields, and the direct spectra."""

    pairs: Mapping[str, Moments]
    direct: Array

    def plus(self, other: "_Sum", own: float = 1, theirs: float = 1) -> "_Sum":
        pairs = {
            key: combine((own, one), (theirs, other.pairs[key])) for key, one in self.pairs.items()
        }
        return _Sum(pairs, own * self.direct + theirs * other.direct)


def _sum(paths: list[Path]) -> _Sum:
    skies = (_Sum(store.load_groups(p, Moments), store.load_array(p, "direct")) for p in paths)
    total = next(skies)
    for sky in skies:
        total = total.plus(sky)
    return total


def average(
    layout: Layout,
    components: list[str],
    noise: list[str],
    bin_width: int | None,
    f_sky: float | None,
    moments: list[Path],
    skies: list[Path],
    designs: list[Path],
    terms: Path,
    budget: Path,
) -> None:
    mixings = {
        f: {path.stem: store.load_array(path, f"{f}/mixing") for path in with_field(skies, f)}
        for f in layout.fields
    }
    filters = {f: design.filters for f, design in load_designs(layout, designs).items()}

    def tables(mean: _Sum) -> tuple[pd.DataFrame, pd.DataFrame]:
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

    total = _sum(moments)
    terms_left_out, budgets_left_out = [], []
    groups = np.array_split(np.arange(len(moments)), min(len(moments), _JACKKNIFE_GROUPS))
    for group in progress(groups, "jackknife groups"):
        share = 1 / (len(moments) - len(group))
        table, parts = tables(total.plus(_sum([moments[i] for i in group]), share, -share))
        terms_left_out.append(table[VALUES].to_numpy())
        budgets_left_out.append(parts[_BUDGET_VALUES].to_numpy())
    table, parts = tables(total.plus(total, 1 / len(moments), 0))
    write_csv(terms, with_sky_fraction(with_errors(table, VALUES, terms_left_out), f_sky))
    write_csv(
        budget, with_sky_fraction(with_errors(parts, _BUDGET_VALUES, budgets_left_out), f_sky)
    )


def bandpowers(
    layout: Layout,
    edges: list[int],
    moments: list[Path],
    first_budget: Path,
    table: Path,
    budget: Path,
    covariance: Path,
) -> None:
    """The mean bandpowers and their budget, and the covariance of the skies."""
    skies = [
        store.load_arrays(path, lambda name: "/" not in name and name != "direct")
        for path in moments
    ]
    rows = []
    arrays: dict[str, Any] = {}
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
    write_csv(table, pd.concat(rows))
    store.save_arrays(covariance, arrays)
    parts = read_csv(first_budget)
    values = np.array([sky["budget"] for sky in skies])
    for at, column in enumerate(parts.filter(["power", CROSS_SPLIT])):
        parts[column] = values[..., at].mean(axis=0)
        parts[f"{column}_error"] = values[..., at].std(axis=0, ddof=1) / np.sqrt(len(skies))
    write_csv(budget, parts)
