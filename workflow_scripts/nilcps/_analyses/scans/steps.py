"""The model with one component scaled."""

import pandas as pd

from nilcps._analyses.terms.settings import BudgetSettings
from nilcps._analyses.terms.steps import budget_of
from nilcps._sky.component import scaled
from nilcps._steps.inputs import StoredComponents, StoredIlc, StoredWeights
from nilcps._steps.products import Products


def point(
    components: StoredComponents,
    weight_components: StoredComponents,
    ilc: StoredIlc,
    frozen: StoredWeights,
    varied: str,
    factor: float,
    budget: BudgetSettings,
) -> Products:
    """The error budget with the run's own weights, and with weights that are solved again."""
    choices = {"frozen": frozen, "recomputed": ilc.fit(scaled(weight_components, {varied: factor}))}
    components = scaled(components, {varied: factor})
    parts = (
        budget_of(components, weights, budget, varied=varied, factor=factor, weights=kind)
        for kind, weights in choices.items()
    )
    return {"part": pd.concat(parts)}
