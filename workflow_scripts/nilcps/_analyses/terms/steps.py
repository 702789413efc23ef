"""The tables of the terms and of the error budget."""

from typing import Annotated

import pandas as pd

from nilcps._analyses.terms.settings import BudgetSettings
from nilcps._files.csv import read_csv
from nilcps._layout import Layout
from nilcps._pipeline.weights import Weights
from nilcps._sky.component import Components
from nilcps._spectra.budget import BUDGET_COLUMNS, error_budget
from nilcps._spectra.signal_cross import SkyCorrelations, signal_cross_table
from nilcps._spectra.tables import terms_table, total_table, with_sky_fraction
from nilcps._steps.inputs import StoredArrays
from nilcps._steps.products import Products
from nilcps._terms.terms import Terms


def spectra(
    blocks: list[Terms],
    direct: StoredArrays,
    layout: Layout,
    components: list[str],
    f_sky: float | None,
) -> Products:
    terms = terms_table(layout.labels, components, blocks, direct["parts"])
    total = total_table(terms, direct["total"])
    return {"terms": with_sky_fraction(terms, f_sky), "total": with_sky_fraction(total, f_sky)}


def budget(
    terms: Annotated[pd.DataFrame, lambda paths: read_csv(paths[0], BUDGET_COLUMNS)],
    correlations: SkyCorrelations | None,
    layout: Layout,
    settings: BudgetSettings,
) -> Products:
    cross = signal_cross_table(terms, layout, settings.bin_width, correlations)
    return {
        "budget": _parts(terms, layout, settings),
        "signal_cross": with_sky_fraction(cross, settings.f_sky),
    }


def _parts(terms: pd.DataFrame, layout: Layout, settings: BudgetSettings) -> pd.DataFrame:
    parts = error_budget(terms, layout.signals, settings.noise, settings.bin_width)
    return with_sky_fraction(parts, settings.f_sky)


def budget_of(
    components: Components, weights: Weights, settings: BudgetSettings, /, **labels: object
) -> pd.DataFrame:
    """Of an ILC that an analysis has solved again, after a column for each of the ``labels``."""
    terms = weights.terms(components)
    return pd.DataFrame({**labels, **_parts(terms, weights.layout, settings)})
