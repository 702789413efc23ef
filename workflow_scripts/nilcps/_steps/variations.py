"""The same sky with other weights or other amplitudes, each decomposed in memory."""

from pathlib import Path

import pandas as pd

from nilcps._config.views import Recipe
from nilcps._files import store
from nilcps._files.csv import read_csv, write_csv
from nilcps._ilc.design import Design
from nilcps._ilc.native import solve_all_scales
from nilcps._ilc.weights import ScaleWeights
from nilcps._setup.design import design_of
from nilcps._sky.component import SkyComponent, total_sky
from nilcps._spectra.budget import error_budget
from nilcps._spectra.decomposition import terms_of_sky
from nilcps._spectra.tables import with_sky_fraction


def _named(skies: list[Path]) -> dict[str, SkyComponent]:
    return {path.stem: store.load(path, SkyComponent) for path in skies}


def _budget(
    terms: pd.DataFrame, noise: list[str], bin_width: int | None, **labels: str | float
) -> pd.DataFrame:
    budget = error_budget(terms, noise, bin_width)
    return budget.assign(**labels)[[*labels, *budget.columns]]


def domain(
    recipe: Recipe,
    noise: list[str],
    bin_width: int | None,
    skies: list[Path],
    total: Path,
    table: Path,
) -> None:
    scales = solve_all_scales(design_of(recipe), store.load(total, SkyComponent).fields)
    terms = terms_of_sky(_named(skies), list(recipe.preserved), scales)
    write_csv(table, _budget(terms, noise, bin_width, domain=recipe.domain))


def scan_point(
    varied: str,
    factor: float,
    preserved: list[str],
    noise: list[str],
    bin_width: int | None,
    skies: list[Path],
    weight_skies: list[Path],
    design: Path,
    weights: list[Path],
    table: Path,
) -> None:
    def scaled(paths: list[Path]) -> dict[str, SkyComponent]:
        return {y: sky.scaled(factor if y == varied else 1) for y, sky in _named(paths).items()}

    channels = total_sky(scaled(weight_skies).values()).fields
    choices = {
        "frozen": store.load_all(weights, ScaleWeights),
        "recomputed": solve_all_scales(store.load(design, Design), channels),
    }
    components = scaled(skies)
    budgets = [
        _budget(
            terms_of_sky(components, preserved, scales),
            noise,
            bin_width,
            varied=varied,
            factor=factor,
            weights=kind,
        )
        for kind, scales in choices.items()
    ]
    write_csv(table, pd.concat(budgets))


def gather(f_sky: float | None, parts: list[Path], table: Path) -> None:
    write_csv(table, with_sky_fraction(pd.concat(map(read_csv, parts)), f_sky))
