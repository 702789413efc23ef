"""The stored parts from which a job draws skies by itself."""

from pathlib import Path

from nilcps._config.views import Simulation
from nilcps._files import store
from nilcps._files.stored_skies import load_skies
from nilcps._pipeline.skies import SkyFactory


def load_factory(
    simulation: Simulation,
    models: list[Path],
    tensor: Path | None,
    fixed: list[Path],
    diagnostics: bool,
) -> SkyFactory:
    return SkyFactory(
        simulation.observings,
        simulation.sources,
        {(path.parent.name, path.stem): store.load_arrays(path) for path in models},
        None if tensor is None else store.load_arrays(tensor),
        load_skies(fixed),
        diagnostics,
    )
