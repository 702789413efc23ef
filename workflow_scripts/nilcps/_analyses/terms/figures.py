"""The paper's figure, and the error budget."""

from nilcps._figures.budget import budget_figure
from nilcps._figures.propagation import propagation_figure

__all__ = ["budget_figure", "propagation_figure"]
