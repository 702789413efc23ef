"""The figures of one realisation, which show any Monte Carlo errors in their tables."""

from nilcps._figures.budget import budget_figure
from nilcps._figures.propagation import propagation_figure

ensemble_figure, ensemble_budget_figure = propagation_figure, budget_figure
