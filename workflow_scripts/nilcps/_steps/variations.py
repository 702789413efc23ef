"""The same sky with other weights or other amplitudes, each decomposed in memory."""

from pathlib import Path

import pandas as pd

from nilcps._config.views import Recipe
from nilcps._files.csv import read_csv, write_csv
from nilcps._files.stored_skies import load_skies
from nilcps._layout import Layout
from nilcps._pipeline.variations import Variation
from nilcps._spectra.tables import with_sky_fraction
from nilcps._steps.by_field import load_weights


def table(
    layout: Layout,
    scales: list[int],
    recipes: dict[str, Recipe],
    is_data: bool,
    point: tuple[str, float] | None,
    noise: list[str],
    bin_width: int | None,
    skies: list[Path],
    weight_skies: list[Path],
    frozen: list[Path],
    table: Path,
) -> None:
    """Of a ``point`` of a scan, or else of a domain."""
    variation = Variation(recipes, load_skies(skies), load_skies(weight_skies), is_data, layout)
    if point is not None:
        made = variation.scan_point(*point, load_weights(layout, scales, frozen), noise, bin_width)
    else:
        made = variation.domain(noise, bin_width)
    write_csv(table, made)


def gather(f_sky: float | None, parts: list[Path], table: Path) -> None:
    write_csv(table, with_sky_fraction(pd.concat(map(read_csv, parts)), f_sky))
