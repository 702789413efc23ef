"""Direct propagation: the NILC steps on maps. It shares only the transforms with the terms."""

from collections.abc import Sequence

import numpy as np

from nilcps._ilc.weights import ScaleWeights
from nilcps._progress import progress
from nilcps._sky.component import SkyComponent
from nilcps._sphere.harmonics import support
from nilcps._sphere.products import Factors, add_products
from nilcps._types import Array


def propagate(components: Sequence[SkyComponent], scales: Sequence[ScaleWeights]) -> Array:
    """What each component leaves in each ILC map, with shape (component, p, coefficient).

    Filter the maps, multiply by the weights, add the channels, filter again, add the scales.
    """
    result = np.zeros((len(components), len(scales[0].alm), components[0].alm.shape[-1]))
    # Components with one mixing, such as the splits of a sky, share the weights' transforms.
    alike: dict[bytes, list[int]] = {}
    for at, component in enumerate(components):
        alike.setdefault(component.mixing.tobytes(), []).append(at)
    for scale in progress(scales, "direct propagation, scales"):
        for group in alike.values():
            weights = scale.of_alm(components[group[0]].mixing)
            cases = [weighted_channels(components[at].alm, weights, scale) for at in group]
            add_products([result[at] for at in group], cases, scale.window)
    return result


def weighted_channels(maps: Array, weights: Array, scale: ScaleWeights) -> Factors:
    """Σ_i W_i × (filtered map in channel i), with the scale's ``weights`` on each map."""
    return Factors(maps, support(scale.window), weights, scale.patch)
