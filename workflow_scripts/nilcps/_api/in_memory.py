"""A config in one process, without Snakemake."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from nilcps._analyses.registry import plan_of
from nilcps._api.results import Decomposition
from nilcps._api.stores import InMemoryStore
from nilcps._config.schema import Config
from nilcps._errors import InputError
from nilcps._pipeline.notebook.preparation import preparation_like
from nilcps._pipeline.weights import Weights
from nilcps._plan.run import Run, Solutions
from nilcps._setup.design import design_without_draws
from nilcps._setup.setup import Setup
from nilcps._warnings import logged


def run_in_memory(
    config: Config,
    given_weights: Callable[[Setup], Solutions] | None = None,
    nside: int | None = None,
) -> Decomposition:
    if config.weights.are_pyilcs:
        raise InputError(
            "weights.backend: this needs the workflow. Use `nilcps run` and open_results, or "
            "remove it."
        )
    with logged() as warnings:
        plan = plan_of(config, solves_weights=given_weights is None)
        given = (given_weights or _earlier_weights)(plan.setup)
        run, products = Run(plan, given, nside or config.nside), dict[str, Any]()
        for analysis in reversed(plan.analyses):
            products |= run.products(analysis)
    record: dict[str, Any] = plan.description | {"warnings": warnings.lines()}
    record["config"]["nside"] = run.nside
    record |= {Path(path).stem: products[path] for path in products if path.endswith(".json")}
    preparation = preparation_like(plan.config, record["files"], record["frame"])
    weights: dict[str, Weights] = {
        dataset: Weights(
            plan.layout, config.channel_names, run.weights(dataset).scales, preparation
        )
        for dataset in config.datasets
    }
    return Decomposition(InMemoryStore(products, weights), record)


def _earlier_weights(setup: Setup) -> Solutions | None:
    if (earlier := setup.earlier_run) is None:
        return None
    # With their masks, which tell whether the weights keep to this run's patch.
    designs = {f: design_without_draws(settings) for f, settings in setup.ilc_settings.items()}
    return {
        field: [
            earlier.solution(setup.ilc_settings[field], design, field, n, setup.metadata.frame)
            for n in range(len(design.filters))
        ]
        for field, design in designs.items()
    }
