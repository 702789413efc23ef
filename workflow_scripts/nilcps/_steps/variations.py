"""The same sky with other weights or other amplitudes, each decomposed in memory."""

from pathlib import Path

import pandas as pd

from nilcps._config.views import Recipe
from nilcps._files.csv import read_csv, write_csv
from nilcps._files.stored_skies import load_skies
from nilcps._layout import Layout
from nilcps._setup.design import design_of
from nilcps._setup.skies import Sky, channels_of, scaled, weights_of
from nilcps._spectra.budget import error_budget
from nilcps._spectra.decomposition import Weights, decompose_sky
from nilcps._spectra.tables import with_sky_fraction
from nilcps._steps.by_field import load_designs, load_weights


def _budget(
    sky: Sky,
    weights: Weights,
    layout: Layout,
    noise: list[str],
    bin_width: int | None,
    /,
    **labels: str | float,
) -> pd.DataFrame:
    budget = error_budget(
        decompose_sky(sky, weights, layout).table(), layout.signals, noise, bin_width
    )
    return budget.assign(**labels)[[*labels, *budget.columns]]


def domain(
    layout: Layout,
    recipes: dict[str, Recipe],
    noise: list[str],
    bin_width: int | None,
    skies: list[Path],
    weight_skies: list[Path],
    table: Path,
) -> None:
    designs = {field: design_of(recipe) for field, recipe in recipes.items()}
    weights = weights_of(designs, channels_of(load_skies(weight_skies), layout.fields))
    name = recipes[layout.fields[0]].domain
    write_csv(table, _budget(load_skies(skies), weights, layout, noise, bin_width, domain=name))


def scan_point(
    varied: str,
    factor: float,
    layout: Layout,
    scales: list[int],
    noise: list[str],
    bin_width: int | None,
    skies: list[Path],
    weight_skies: list[Path],
    designs: list[Path],
    weights: list[Path],
    table: Path,
) -> None:
    sky, for_weights = (
        scaled(load_skies(paths), {varied: factor}) for paths in (skies, weight_skies)
    )
    choices = {
        "frozen": load_weights(layout, scales, weights),
        "recomputed": weights_of(
            load_designs(layout, designs), channels_of(for_weights, layout.fields)
        ),
    }
    budgets = [
        _budget(sky, own, layout, noise, bin_width, varied=varied, factor=factor, weights=kind)
        for kind, own in choices.items()
    ]
    write_csv(table, pd.concat(budgets))


def gather(f_sky: float | None, parts: list[Path], table: Path) -> None:
    write_csv(table, with_sky_fraction(pd.concat(map(read_csv, parts)), f_sky))
