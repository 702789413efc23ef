"""One sky of an ensemble, from its random draws to its moments and bandpowers, in memory."""

from pathlib import Path

from nilcps._config.views import Simulation
from nilcps._files import store
from nilcps._layout import Layout
from nilcps._pipeline.ensemble_sky import ensemble_sky
from nilcps._spectra.master import Decoupler
from nilcps._steps.by_field import load_designs, load_weights
from nilcps._steps.factory import load_factory


def moments(
    realisation: int,
    layout: Layout,
    scales: list[int],
    simulation: Simulation,
    models: list[Path],
    tensor: Path | None,
    fixed: list[Path],
    designs: list[Path],
    weights: list[Path],
    decoupler: Path | None,
    moments: Path,
) -> None:
    """``fixed`` components, and ``weights`` if given, are the same in every sky."""
    found, bandpowers = ensemble_sky(
        load_factory(simulation, models, tensor, fixed, decoupler is not None).sky(realisation),
        simulation,
        load_designs(layout, designs),
        load_weights(layout, scales, weights) if weights else None,
        store.load(decoupler, Decoupler) if decoupler else None,
        layout,
    )
    store.save_groups(moments, found.pairs, narrow=False, direct=found.direct, **bandpowers)
