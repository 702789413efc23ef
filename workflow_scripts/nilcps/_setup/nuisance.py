"""Draws of the noise and of GNILC's other nuisance, observed as every sky is."""

from collections.abc import Sequence

import numpy as np

from nilcps._config.settings import ComponentSettings, NuisanceSettings
from nilcps._defaults import NUISANCE_SIMULATIONS
from nilcps._setup.components import ComponentMaker
from nilcps._setup.theory import make_theory
from nilcps._types import Array


def nuisance_draws(nuisance: NuisanceSettings) -> tuple[Array | None, Array | None]:
    """The noise and the rest, with shape (simulation, channel, coefficient), or None."""
    maker = ComponentMaker(nuisance.observation, diagnostics=False)
    models = {name: make_theory(theory) for name, theory in nuisance.theories.items()}
    tensor = make_theory(nuisance.tensor) if nuisance.tensor else None

    def of_source(source: ComponentSettings, number: int) -> Array:
        model, realisation = models.get(source.component.name), number * source.component.is_random
        return maker.make(source, model, tensor, realisation)[nuisance.field].in_channels()

    def drawn(sources: Sequence[ComponentSettings]) -> Array | None:
        count = NUISANCE_SIMULATIONS if any(source.component.is_random for source in sources) else 1
        simulations = [
            sum(of_source(source, number) for source in sources) for number in range(count)
        ]
        # They only set weights and a small correction, and take half the disk like this.
        return np.array(simulations, dtype=np.float32).astype(np.float64) if sources else None

    noise = [source for source in nuisance.sources if source.component.is_noise]
    return drawn(noise), drawn([source for source in nuisance.sources if source not in noise])
