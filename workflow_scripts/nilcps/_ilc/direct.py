"""Direct propagation: the NILC steps on maps. It shares only the transforms with the terms."""

from collections.abc import Sequence

import numpy as np

from nilcps._ilc.weights import ScaleWeights
from nilcps._progress import progress
from nilcps._sky.component import SkyComponent
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import field_size, filtered, lmax_of, mean, support
from nilcps._types import Array


def propagate(components: Sequence[SkyComponent], scales: Sequence[ScaleWeights]) -> Array:
    """What each component leaves in each ILC map, with shape (component, p, coefficient).

    Filter the maps, multiply by the weights, add the channels, filter again, add the scales.
    """
    result = np.zeros((len(components), len(scales[0].fields), field_size(components[0].lmax)))
    for scale in progress(scales, "direct propagation, scales"):
        window = support(scale.window)
        weighted = _weighted_sums(components, window, scale.fields)
        for total, fields in zip(result, weighted, strict=True):
            total[:, : fields.shape[-1]] += filtered(fields, window)
    return result


def _weighted_sums(
    components: Sequence[SkyComponent], window: Array, weights: Array
) -> list[Array]:
    """Σ_i W_i × (filtered map in channel i), for each component."""
    if lmax_of(weights) == 0:
        return [mean(weights) @ sky.mixing @ filtered(sky.fields, window) for sky in components]
    lmax = len(window) - 1
    grid = Grid(2 * lmax + lmax_of(weights))
    used = np.flatnonzero(weights.any(axis=(0, 2)))
    weight_maps = grid.synthesise(weights[:, used])
    sums = []
    for sky in components:
        total = np.zeros((len(weights), *grid.shape))
        for field, responses in zip(sky.fields, sky.mixing[used].T, strict=True):
            if responses.any():
                pixels = grid.synthesise(filtered(field, window))
                for p, maps in enumerate(weight_maps):
                    total[p] += pixels * _response_map(responses, maps)
        sums.append(grid.analyse(total, lmax))
    return sums


def _response_map(responses: Array, weight_maps: Array) -> Array:
    """Σ_i g_i W_i, reading only the channels that see the field."""
    seen = np.flatnonzero(responses)
    if len(seen) == 1:
        return responses[seen[0]] * weight_maps[seen[0]]
    return np.tensordot(responses, weight_maps, 1)
