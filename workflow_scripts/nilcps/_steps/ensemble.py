"""The ensemble form and its Monte Carlo errors, from the moments of each sky."""

from pathlib import Path

import numpy as np
import pandas as pd

from nilcps._files import store
from nilcps._files.csv import write_csv
from nilcps._ilc.design import Design
from nilcps._progress import progress
from nilcps._sky.component import SkyComponent
from nilcps._spectra.budget import error_budget
from nilcps._spectra.jackknife import with_errors
from nilcps._spectra.tables import VALUES, terms_table, with_sky_fraction
from nilcps._terms.ensemble import Moments, combine, ensemble_terms

# More groups would sharpen the errors little, and each costs one evaluation of the formula.
_JACKKNIFE_GROUPS = 50
_BUDGET_VALUES = ["power", "master"]


def average(
    preserved: list[str],
    noise: list[str],
    bin_width: int | None,
    f_sky: float | None,
    moments: list[Path],
    skies: list[Path],
    design: Path,
    terms: Path,
    budget: Path,
) -> None:
    mixings = [store.load(path, SkyComponent).mixing for path in skies]
    filters = store.load(design, Design).filters

    def tables(mean: Moments) -> tuple[pd.DataFrame, pd.DataFrame]:
        blocks = ensemble_terms(mean, mixings, filters)
        table = terms_table(preserved, [path.stem for path in skies], blocks, mean.direct)
        return table, error_budget(table, noise, bin_width)

    total = _sum(moments)
    terms_left_out, budgets_left_out = [], []
    groups = np.array_split(np.arange(len(moments)), min(len(moments), _JACKKNIFE_GROUPS))
    for group in progress(groups, "jackknife groups"):
        share = 1 / (len(moments) - len(group))
        table, parts = tables(combine((share, total), (-share, _sum([moments[i] for i in group]))))
        terms_left_out.append(table[VALUES].to_numpy())
        budgets_left_out.append(parts[_BUDGET_VALUES].to_numpy())
    table, parts = tables(combine((1 / len(moments), total)))
    write_csv(terms, with_sky_fraction(with_errors(table, VALUES, terms_left_out), f_sky))
    write_csv(
        budget, with_sky_fraction(with_errors(parts, _BUDGET_VALUES, budgets_left_out), f_sky)
    )


def _sum(paths: list[Path]) -> Moments:
    total = store.load(paths[0], Moments)
    for path in paths[1:]:
        total = combine((1, total), (1, store.load(path, Moments)))
    return total
