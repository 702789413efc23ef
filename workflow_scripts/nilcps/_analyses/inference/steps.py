"""The simulations of the inference, the data's summary, and the posterior."""

from pathlib import Path

import numpy as np

from nilcps._analyses.inference.chain import Chain
from nilcps._analyses.inference.simulations import (
    Batch,
    Fiducial,
    fiducial_simulation,
    from_the_prior,
    template_spectra,
)
from nilcps._analyses.inference.summary import Summary, concatenated, summarise
from nilcps._config.settings import SimulationSettings, TheorySettings
from nilcps._layout import Layout
from nilcps._spectra.bandpowers import best_estimate
from nilcps._steps.inputs import (
    StoredArrays,
    StoredComponents,
    StoredIlc,
    StoredMeasurement,
    StoredSpectra,
    StoredWeights,
    StoredWorkspace,
)
from nilcps._steps.products import Products
from nilcps._steps.sky import load_simulator


def templates(
    simulation: SimulationSettings,
    theories: list[Path],
    tensor: StoredArrays | None,
    fixed: StoredComponents,
    layout: Layout,
    parameters: list[str],
    halos: dict[str, TheorySettings],
) -> Products:
    simulator = load_simulator(simulation, theories, tensor, fixed, diagnostics=False, halos=halos)
    return {"templates": {"spectra": template_spectra(simulator, layout, parameters)}}


def batch(
    simulation: SimulationSettings,
    theories: list[Path],
    tensor: StoredArrays | None,
    fixed: StoredComponents,
    ilc: StoredIlc,
    workspace: StoredWorkspace,
    templates: StoredSpectra,
    priors: dict[str, tuple[float, float]],
    seed: int,
    numbers: list[int],
    halos: dict[str, TheorySettings],
) -> Products:
    """``numbers`` are the ends of their range."""
    simulator = load_simulator(simulation, theories, tensor, fixed, diagnostics=False, halos=halos)
    return {
        "batch": from_the_prior(simulator, priors, seed, range(*numbers), ilc, workspace, templates)
    }


def fiducial(
    simulation: SimulationSettings,
    theories: list[Path],
    tensor: StoredArrays | None,
    fixed: StoredComponents,
    ilc: StoredIlc,
    workspace: StoredWorkspace,
    templates: StoredSpectra | None,
    number: int,
) -> Products:
    simulator = load_simulator(simulation, theories, tensor, fixed, diagnostics=False)
    names = simulation.components
    return {"fiducial": fiducial_simulation(simulator, number, names, ilc, workspace, templates)}


def observed(
    measurement: StoredMeasurement,
    weights: StoredWeights,
    workspace: StoredWorkspace,
    templates: StoredSpectra,
) -> Products:
    measured, coupling = best_estimate(measurement), workspace.coupling
    return {"summary": summarise(measured, weights.scales, templates, coupling, workspace.layout)}


def posterior(
    batches: list[Batch],
    fiducial: list[Fiducial],
    observed: Summary,
    priors: dict[str, tuple[float, float]],
    count: int,
    bins: int,
    components: list[str],
    tensors: dict[str, float],
) -> Products:
    """It takes the first ``count`` simulations of the batches."""
    from nilcps._analyses.inference.fit import infer  # scikit-learn is slow to load.

    inferred = infer(
        priors,
        np.concatenate([batch.truths for batch in batches])[:count],
        concatenated([batch.summaries for batch in batches])[:count],
        observed,
        bins,
        concatenated([simulation.summary for simulation in fiducial if simulation.summary]),
        np.array([simulation.terms for simulation in fiducial]),
        components,
        tensors,
    )
    chain = Chain(inferred.samples, inferred.log_likelihoods, priors)
    return inferred.tables() | chain.files() | {"record": inferred.record()}
