"""One sky of an ensemble, from its random draws to its moments and bandpowers, in memory."""

from dataclasses import replace
from itertools import combinations_with_replacement
from pathlib import Path

from nilcps._config.views import Simulation
from nilcps._files import store
from nilcps._layout import Layout
from nilcps._setup.skies import channels_of, only, weights_of
from nilcps._spectra.decomposition import decompose_sky
from nilcps._spectra.master import Decoupler
from nilcps._spectra.results import measure_model
from nilcps._steps.by_field import load_designs, load_weights
from nilcps._steps.factory import load_factory
from nilcps._terms.ensemble import Ilc, sky_moments


def moments(
    realisation: int,
    layout: Layout,
    scales: list[int],
    simulation: Simulation,
    tolerate_singular: bool,
    models: list[Path],
    tensor: Path | None,
    fixed: list[Path],
    designs: list[Path],
    weights: list[Path],
    decoupler: Path | None,
    moments: Path,
) -> None:
    """``fixed`` components, and ``weights`` if given, are the same in every sky."""
    sky = load_factory(simulation, models, tensor, fixed, decoupler is not None).sky(realisation)
    if weights:
        own = load_weights(layout, scales, weights)
    else:
        loaded = load_designs(layout, designs).items()
        lenient = {f: replace(design, tolerate_singular=tolerate_singular) for f, design in loaded}
        own = weights_of(lenient, channels_of(only(sky, simulation.weight_sky), layout.fields))
    found = decompose_sky(only(sky, simulation.components), own, layout)
    ilcs = {f: Ilc([legs[f] for legs in found.legs.values() if f in legs], own[f]) for f in own}
    pairs = {
        f + g: sky_moments(ilcs[f], ilcs[g]) for f, g in combinations_with_replacement(ilcs, 2)
    }
    arrays = {"direct": found.direct_spectra()}
    if decoupler is not None:
        bins = store.load(decoupler, Decoupler)
        model = measure_model(found.parts, bins, layout, simulation.noise, simulation.splits)
        for name, estimate in model.measurement.items():
            arrays |= {f"power_{name}": estimate.power, f"error_{name}": estimate.error}
        arrays["budget"] = model.budget.filter(["power", "cross_split"]).to_numpy()
    store.save_groups(moments, pairs, **arrays)
