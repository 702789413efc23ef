"""What the part of the weights above their band limit would add to the ILC maps."""

from collections.abc import Iterable
from functools import cache, partial

import numpy as np

from nilcps._ilc.weights import ScaleWeights
from nilcps._sphere import ring_modes, transforms
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import (
    FULL_SKY,
    alm_size,
    cross_spectra,
    fit_length,
    lmax_of,
    modes,
    power,
    support,
)
from nilcps._sphere.legendre import Correlator
from nilcps._sphere.patch import Patch
from nilcps._sphere.products import Factors, add_products
from nilcps._types import Array

# Scales that end above this are estimated, at a tenth of the cost of propagating them.
EXACT_LMAX = 512
_SAMPLED_RINGS = 96


def lost_power(channels: Array, discarded: Iterable[ScaleWeights]) -> Array:
    """Its spectrum with shape (p, ℓ), from the rest of each scale's weights."""
    exact, estimated = np.zeros(0), np.zeros(0)
    spectra = cache(partial(cross_spectra, channels, channels))
    for scale in discarded:
        window, weights = support(scale.window), scale.alm
        if not exact.size:
            exact = np.zeros((len(weights), min(channels.shape[-1], alm_size(EXACT_LMAX))))
            estimated = np.zeros((len(weights), len(scale.window)))
        if len(window) - 1 <= EXACT_LMAX:
            lost = Factors(channels, window, weights.astype(np.float64), scale.patch)
            add_products([exact], [lost], window)
        elif weights.any():
            estimated[:, : len(window)] += window**2 * _estimate(channels, spectra(), scale)
    return fit_length(power(exact), estimated.shape[-1]) + estimated


def _variance(channels: Array, scale: ScaleWeights) -> Array:
    """Of each map's weighted channels over the sphere, from a sample of their rings."""
    window, weights, patch = support(scale.window), scale.alm, scale.patch
    grid = Grid(2 * (len(window) - 1 + lmax_of(weights)), patch and Patch(patch.north, patch.south))
    count = grid.shape[0]
    # On the whole sphere these come in mirror pairs, which share their Legendre sums.
    north = np.linspace(0, count / 2, _SAMPLED_RINGS + 1)[1::2].astype(np.intp)
    chosen = np.concatenate([north, count - 1 - north[::-1]])
    rings = transforms.even_rings(grid.colatitudes[chosen], grid.shape[1])
    total = np.zeros((len(weights), len(chosen) * grid.shape[1]))
    for channel in np.flatnonzero(weights.any(axis=(0, 2))):
        (sky,) = ring_modes.on_rings(channels[channel][None], rings, window)
        for p, weight in enumerate(weights[:, channel]):
            total[p] += sky * ring_modes.on_rings(weight[None], rings)[0]
    by_ring = np.mean(total.reshape(len(weights), len(chosen), -1) ** 2, axis=-1)
    sky_fraction = grid.pixel_areas.sum() * grid.shape[1] / FULL_SKY
    return sky_fraction * np.average(by_ring, axis=-1, weights=grid.pixel_areas[chosen])


def _estimate(channels: Array, spectra: Array, scale: ScaleWeights) -> Array:
    """The MASTER sum gives the shape of the spectrum, and a sample of rings its variance.

    The sample matters because the weights are roughest where the sky is brightest.
    """
    window, weights, variance = support(scale.window), scale.alm, _variance(channels, scale)
    lmax, weight_lmax = len(window) - 1, lmax_of(weights)
    used = np.flatnonzero(weights.any(axis=(0, 2)))
    correlator = Correlator(2 * lmax + weight_lmax, max(lmax, weight_lmax))
    aa = spectra[np.ix_(used, used)][..., : lmax + 1] * window**2
    ww = np.array([cross_spectra(*[weight[used].astype(np.float64)] * 2) for weight in weights])
    product = np.einsum("ijx,pijx->px", correlator.correlation(aa), correlator.correlation(ww))
    expected = np.einsum("ij,pij->p", aa @ modes(lmax), ww @ modes(weight_lmax)) / FULL_SKY**2
    factor = np.divide(variance, expected, out=np.zeros_like(variance), where=expected > 0)
    return factor[:, None] * np.clip(correlator.spectrum(product, lmax), 0, None)
