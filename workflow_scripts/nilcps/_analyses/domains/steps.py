"""The model with the weights of another domain."""

from nilcps._analyses.terms.settings import BudgetSettings
from nilcps._analyses.terms.steps import budget_of
from nilcps._config.settings import IlcSettings
from nilcps._pipeline.ilc import for_dataset, ilc_of
from nilcps._steps.inputs import FittedIndex, StoredComponents
from nilcps._steps.products import Products
from nilcps._types import Dataset


def budget(
    components: StoredComponents,
    weight_components: StoredComponents,
    fitted_index: FittedIndex | None,
    ilc_settings: dict[str, IlcSettings],
    dataset: Dataset,
    budget: BudgetSettings,
) -> Products:
    """``dataset`` is that of the ``weight_components``."""
    weights = for_dataset(ilc_of(ilc_settings, fitted_index), dataset).fit(weight_components)
    domain = next(iter(ilc_settings.values())).domain
    return {"part": budget_of(components, weights, budget, domain=domain)}
