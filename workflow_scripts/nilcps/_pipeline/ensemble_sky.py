"""One sky of an ensemble, from its components to its moments and bandpowers."""

from itertools import combinations_with_replacement

from nilcps._config.views import Simulation
from nilcps._ilc.weights import Weights
from nilcps._layout import Layout
from nilcps._pipeline.ilc import Designs, weights_of
from nilcps._pipeline.measurement import measure_masked
from nilcps._sky.component import Sky, only
from nilcps._spectra.decomposition import decompose_sky
from nilcps._spectra.master import Decoupler
from nilcps._spectra.measurement import CROSS_SPLIT, under_mask
from nilcps._spectra.parts import sky_parts
from nilcps._terms.ensemble import Ilc, SkyMoments, sky_moments
from nilcps._types import Array


def ensemble_sky(
    sky: Sky,
    simulation: Simulation,
    designs: Designs,
    frozen: Weights | None,
    decoupler: Decoupler | None,
    layout: Layout,
) -> tuple[SkyMoments, dict[str, Array]]:
    """Its moments, and its bandpowers with their budget and the arrays of its `SkyParts`.

    ``frozen`` weights, if given, are the same in every sky.
    """
    weights = frozen or weights_of(designs, only(sky, simulation.weight_sky))
    found = decompose_sky(only(sky, simulation.components), weights, layout)
    ilcs = {
        f: Ilc([legs[f] for legs in found.legs.values() if f in legs], scales)
        for f, scales in weights.items()
    }
    pairs = {
        f + g: sky_moments(ilcs[f], ilcs[g]) for f, g in combinations_with_replacement(ilcs, 2)
    }
    bandpowers: dict[str, Array] = {}
    if decoupler is not None:
        masked = {name: under_mask(part, decoupler) for name, part in found.parts.items()}
        model = measure_masked(masked, weights, decoupler, layout, simulation.noise)
        bandpowers |= vars(sky_parts(masked, decoupler, layout))
        for name, estimate in model.measurement.items():
            bandpowers |= {f"power_{name}": estimate.power, f"error_{name}": estimate.error}
        bandpowers["budget"] = model.budget.filter(["power", CROSS_SPLIT]).to_numpy()
    return SkyMoments(pairs, found.direct_spectra()), bandpowers
