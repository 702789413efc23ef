"""The backend that takes the weights of an earlier run."""

from pathlib import Path

from nilcps._config.views import Recipe
from nilcps._files import store
from nilcps._ilc.design import Design
from nilcps._ilc.weights import WeightLabels
from nilcps._setup.earlier_run import EarlierRun
from nilcps._steps.saved_weights import save_solution


def read(
    earlier: EarlierRun,
    recipe: Recipe,
    field: str,
    scale: int,
    labels: WeightLabels,
    design: Path,
    weights: Path,
    discarded: Path,
) -> None:
    solution = earlier.solution(recipe, store.load(design, Design), field, scale, labels.frame)
    save_solution(solution, labels, weights, discarded)
