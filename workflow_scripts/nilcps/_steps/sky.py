"""The components of the model and of the data, and the theory that they are drawn from."""

from collections.abc import Mapping
from pathlib import Path

from nilcps._config.settings import (
    ComponentSettings,
    ObservationSettings,
    SimulationSettings,
    TheorySettings,
)
from nilcps._files import store
from nilcps._files.stored_components import save_component, save_patch_maps
from nilcps._pipeline.simulator import Simulator
from nilcps._setup.components import ComponentMaker, TheoryArrays
from nilcps._setup.theory import make_theory
from nilcps._sky.component import Components
from nilcps._steps.inputs import StoredArrays


def theory(settings: TheorySettings, theory: Path) -> None:
    store.save_arrays(theory, make_theory(settings))


def component(
    observation: ObservationSettings,
    source: ComponentSettings,
    diagnostics: bool,
    theory: StoredArrays | None,
    tensor: StoredArrays | None,
    component: Path,
) -> None:
    maker = ComponentMaker(observation, diagnostics)
    if maps := maker.patch_maps(source):
        save_patch_maps(component, maps)
    else:
        save_component(component, maker.make(source, theory, tensor))


def load_simulator(
    settings: SimulationSettings,
    theories: list[Path],
    tensor: TheoryArrays | None,
    fixed: Components,
    diagnostics: bool,
    halos: Mapping[str, TheorySettings] = {},
) -> Simulator:
    """For a job that draws realisations by itself, from its ``SkyFiles.for_simulation``."""
    by_name = {(path.parent.name, path.stem): store.load_arrays(path) for path in theories}
    observations = settings.observation_settings
    return Simulator(observations, settings.sources, by_name, tensor, fixed, diagnostics, halos)
