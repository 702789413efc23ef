"""The simulated skies of the inference, and the data's summary."""

from pathlib import Path

from nilcps._config.views import Simulation
from nilcps._files import store
from nilcps._inference.summary import summarise
from nilcps._layout import Layout
from nilcps._pipeline.inference import Simulator, template_spectra
from nilcps._spectra.master import Decoupler
from nilcps._spectra.measurement import Estimate, best_estimate
from nilcps._steps.by_field import load_designs, load_weights
from nilcps._steps.factory import load_factory


def templates(
    layout: Layout,
    simulation: Simulation,
    parameters: list[str],
    models: list[Path],
    tensor: Path | None,
    fixed: list[Path],
    templates: Path,
) -> None:
    factory = load_factory(simulation, models, tensor, fixed, diagnostics=False)
    store.save_arrays(templates, {"spectra": template_spectra(factory, layout, parameters)})


def batch(
    layout: Layout,
    simulation: Simulation,
    priors: dict[str, tuple[float, float]] | None,
    seed: int,
    numbers: list[int],
    models: list[Path],
    tensor: Path | None,
    fixed: list[Path],
    designs: list[Path],
    decoupler: Path,
    templates: Path | None,
    batch: Path,
) -> None:
    """Skies from the priors, in the range ``numbers``. Without priors, one fiducial sky."""
    simulator = Simulator(
        load_factory(simulation, models, tensor, fixed, diagnostics=False),
        load_designs(layout, designs),
        store.load(decoupler, Decoupler),
        layout,
        store.load_array(templates, "spectra") if templates else None,
    )
    if priors is None:
        terms, summary = simulator.fiducial(numbers[0], simulation.components)
        store.save_arrays(batch, {"terms": terms} | (store.as_arrays(summary) if summary else {}))
    else:
        truths, summaries = simulator.from_the_prior(priors, seed, range(*numbers))
        store.save(batch, summaries, truths=truths)


def observed(
    layout: Layout,
    scales: list[int],
    measurement: Path,
    weights: list[Path],
    decoupler: Path,
    templates: Path,
    summary: Path,
) -> None:
    found = summarise(
        best_estimate(store.load_groups(measurement, Estimate)),
        load_weights(layout, scales, weights),
        store.load_array(templates, "spectra"),
        store.load(decoupler, Decoupler),
        layout,
    )
    store.save(summary, found)
