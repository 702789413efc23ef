"""One realisation, from its components to its moments and its bandpowers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Annotated

import numpy as np

from nilcps._analyses.ensemble.moments import (
    IlcLegs,
    Moments,
    RealisationMoments,
    realisation_moments,
)
from nilcps._config.settings import SimulationSettings
from nilcps._files import store
from nilcps._pipeline.ilc import Ilc
from nilcps._pipeline.weights import Weights
from nilcps._pipeline.workspace import Workspace, estimator_of
from nilcps._sky.component import Components, only
from nilcps._spectra.bandpower_budget import ComponentBandpowers, component_bandpowers
from nilcps._spectra.bandpowers import under_mask
from nilcps._spectra.decomposition import decompose_components
from nilcps._steps.inputs import (
    StoredArrays,
    StoredComponents,
    StoredIlc,
    StoredWeights,
    StoredWorkspace,
)
from nilcps._steps.sky import load_simulator
from nilcps._types import Array


@dataclass(frozen=True)
class RealisationBandpowers:
    power: Array
    error: Array
    """Both have the shape (estimator, ``Layout.pairs``, bin)."""
    by_component: ComponentBandpowers


@dataclass(frozen=True)
class Realisation:
    moments: RealisationMoments
    bandpowers: RealisationBandpowers | None


def analysed(
    components: Components,
    simulation: SimulationSettings,
    ilc: Ilc,
    frozen: Weights | None,
    workspace: Workspace | None,
) -> Realisation:
    """``frozen`` weights, if given, are the same in every realisation."""
    weights = frozen or ilc.fit(only(components, simulation.weight_components))
    propagated = only(components, simulation.components)
    decomposed = decompose_components(propagated, weights.scales, ilc.layout)
    sides = {
        f: IlcLegs([legs[f] for legs in decomposed.legs.values() if f in legs], scales)
        for f, scales in weights.scales.items()
    }
    fields = combinations_with_replacement(sides, 2)
    pairs = {f + g: realisation_moments(sides[f], sides[g]) for f, g in fields}
    moments = RealisationMoments(pairs, decomposed.direct_spectra())
    if workspace is None:
        return Realisation(moments, None)
    masked = {name: under_mask(part, workspace.coupling) for name, part in decomposed.parts.items()}
    measured = estimator_of(workspace, weights).of_components(masked, simulation.noise).values()
    power, error = np.swapaxes([(estimate.power, estimate.error) for estimate in measured], 0, 1)
    by_component = component_bandpowers(masked, workspace.coupling, ilc.layout)
    return Realisation(moments, RealisationBandpowers(power, error, by_component))


def draw(
    number: int,
    simulation: SimulationSettings,
    theories: list[Path],
    tensor: StoredArrays | None,
    fixed: StoredComponents,
    ilc: StoredIlc,
    frozen: StoredWeights | None,
    workspace: StoredWorkspace | None,
    realisation: Path,
) -> None:
    simulator = load_simulator(simulation, theories, tensor, fixed, workspace is not None)
    drawn = analysed(simulator.draw(number), simulation, ilc, frozen, workspace)
    measured = store.as_arrays(drawn.bandpowers) if drawn.bandpowers else {}
    store.save_groups(
        realisation, drawn.moments.pairs, False, direct=drawn.moments.direct, **measured
    )


def _load_moments(path: Path) -> RealisationMoments:
    fields = [group for group in store.groups_in(path) if group != "by_component"]
    pairs = {group: store.load(path, Moments, group) for group in fields}
    return RealisationMoments(pairs, store.load_array(path, "direct"))


StoredMoments = Annotated[
    Sequence[RealisationMoments], partial(store.OneAtATime, read=_load_moments)
]
