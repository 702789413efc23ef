"""What the part of the weights above their band limit would add to the ILC maps."""

from collections.abc import Iterable

import numpy as np

from nilcps._sphere import transforms
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import (
    FULL_SKY,
    add_filtered,
    cross_spectra,
    filtered,
    lmax_of,
    modes,
    power,
    support,
)
from nilcps._sphere.legendre import Correlator
from nilcps._sphere.products import Factors, multiply
from nilcps._types import Array

# Scales that end above this are estimated, at a tenth of the cost of propagating them.
EXACT_LMAX = 512
_SAMPLED_RINGS = 96


def lost_power(channels: Array, discarded: Iterable[tuple[Array, Array]]) -> Array:
    """Its spectrum with shape (p, ℓ), from each scale's filter and the rest of its weights."""
    exact, estimated = np.zeros(0), np.zeros(0)
    for window, weights in discarded:
        if not exact.size:
            exact = np.zeros((len(weights), channels.shape[-1]))
            estimated = np.zeros((len(weights), len(window)))
        window = support(window)
        if len(window) - 1 <= EXACT_LMAX:
            (lost,) = multiply(Factors(channels, window, weights.astype(np.float64)))
            add_filtered(exact, lost, window)
        elif weights.any():
            estimated[:, : len(window)] += window**2 * _estimate(channels, window, weights)
    return power(exact) + estimated


def _estimate(channels: Array, window: Array, weights: Array) -> Array:
    """The MASTER sum gives the shape of the spectrum, and a sample of rings its variance.

    The sample matters because the weights are roughest where the sky is brightest.
    """
    lmax, weight_lmax = len(window) - 1, lmax_of(weights)
    used = np.flatnonzero(weights.any(axis=(0, 2)))
    grid = Grid(2 * (lmax + weight_lmax))
    # Mirror pairs of rings share their Legendre sums.
    north = np.linspace(0, grid.shape[0] / 2, _SAMPLED_RINGS + 1)[1::2].astype(np.intp)
    chosen = np.concatenate([north, grid.shape[0] - 1 - north[::-1]])
    rings = transforms.even_rings(grid.colatitudes[chosen], grid.shape[1])
    total = np.zeros((len(weights), len(chosen) * grid.shape[1]))
    for channel in used:
        sky = transforms.on_few_rings(filtered(channels[channel], window), rings)
        for p, weight in enumerate(weights[:, channel]):
            total[p] += sky * transforms.on_few_rings(weight.astype(np.float64), rings)
    by_ring = np.mean(total.reshape(len(weights), len(chosen), -1) ** 2, axis=-1)
    variance = np.average(by_ring, axis=-1, weights=grid.pixel_areas[chosen])

    correlator = Correlator(2 * lmax + weight_lmax, max(lmax, weight_lmax))
    maps = channels[:, : (lmax + 1) ** 2]
    aa = cross_spectra(maps, maps)[np.ix_(used, used)] * window**2
    ww = np.array([cross_spectra(*[weight[used].astype(np.float64)] * 2) for weight in weights])
    product = np.einsum("ijx,pijx->px", correlator.correlation(aa), correlator.correlation(ww))
    expected = np.einsum("ij,pij->p", aa @ modes(lmax), ww @ modes(weight_lmax)) / FULL_SKY**2
    scale = np.divide(variance, expected, out=np.zeros_like(variance), where=expected > 0)
    return scale[:, None] * np.clip(correlator.spectrum(product, lmax), 0, None)
