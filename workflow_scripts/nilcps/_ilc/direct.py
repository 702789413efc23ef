"""Direct propagation: the NILC steps on maps. It shares only the transforms with the terms."""

from collections.abc import Sequence

import numpy as np

from nilcps._ilc.weights import ScaleWeights
from nilcps._progress import progress
from nilcps._sky.component import SkyComponent
from nilcps._sphere.harmonics import add_filtered, support
from nilcps._sphere.products import Factors, multiply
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
            sums = multiply(*(weighted_channels(components[at], scale) for at in group))
            for at, alm in zip(group, sums, strict=True):
                add_filtered(result[at], alm, scale.window)
    return result


def weighted_channels(component: SkyComponent, scale: ScaleWeights) -> Factors:
    """Σ_i W_i × (filtered map in channel i)."""
    return Factors(component.alm, support(scale.window), scale.of_alm(component.mixing))
