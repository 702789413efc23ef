"""The channel-by-channel covariance in each of the three ILC domains."""

import math

import numpy as np

from nilcps._progress import progress
from nilcps._sky.beams import heat_kernel
from nilcps._sphere import healpix
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import (
    FULL_SKY,
    field_size,
    filtered,
    lmax_of,
    sum_fields,
)
from nilcps._types import Array

# The kernel is cut where it is rounding, so even a Galaxy far above the rest does not ring.
_KERNEL_FLOOR = 1e-14
# Where the kernel sees less unmasked sky than this, the whole sky's covariance takes over.
_SMALLEST_COVERAGE = 1e-6
# Large scales need few pixels, but a mask needs some to be recognisable.
_LOWEST_MASKED_DEGREE = 256


def harmonic_covariance(fields: Array) -> Array:
    """Σ_ℓ (2ℓ+1)/(4π) C_ℓ^{ij} of fields that are already filtered."""
    return fields @ fields.T / FULL_SKY


def region_covariance(maps: Array, weight: Array) -> Array:
    """The weighted covariance of maps with shape (channel, pixel), about their weighted means."""
    share = weight / weight.sum()
    centred = maps - (maps @ share)[:, None]
    return (centred * share) @ centred.T


def local_covariance(fields: Array, sigma: float, mask: Array | None) -> Array:
    """The covariance around each point, as fields with shape (channel, channel, coefficient).

    Subtract from each filtered map its Gaussian average of width ``sigma``, multiply the pairs,
    and average the products likewise. Only the lower triangle is filled.

    With a mask, the local means are normalised by the smoothed mask. The products are not: a
    factor common to all pairs cancels in the weights, and without it they stay band-limited.
    """
    lmax = lmax_of(fields)
    kernel_lmax = math.ceil(math.sqrt(-2 * math.log(_KERNEL_FLOOR)) / sigma)
    if mask is None:
        kernel_lmax = min(kernel_lmax, 2 * lmax)
    kernel = heat_kernel(sigma, kernel_lmax)
    degree = 2 * lmax + kernel_lmax
    if mask is None:
        grid = Grid(degree)
        maps = grid.synthesise(sum_fields([fields, -filtered(fields, kernel)], lmax))
    else:
        grid = Grid(max(degree, 2 * kernel_lmax, _LOWEST_MASKED_DEGREE))
        maps = _masked_fluctuations(fields, kernel, healpix.sample(mask, grid.directions()), grid)

    covariance = np.zeros((len(fields), len(fields), field_size(kernel_lmax)))
    product = np.empty(grid.shape)
    for i, j in progress(list(zip(*np.tril_indices(len(fields)), strict=True)), "covariances"):
        covariance[i, j] = grid.analyse(np.multiply(maps[i], maps[j], out=product), kernel_lmax)
    if mask is not None:
        # The monopole is the whole sky's covariance.
        covariance[..., 0] *= 1 + _SMALLEST_COVERAGE
    return filtered(covariance, kernel)


def _masked_fluctuations(fields: Array, kernel: Array, mask: Array, grid: Grid) -> Array:
    """√mask × (map − its local mean over the unmasked sky)."""

    def smooth(pixels: Array) -> Array:
        return grid.synthesise(filtered(grid.analyse(pixels, len(kernel) - 1), kernel))

    coverage = np.maximum(smooth(mask), _SMALLEST_COVERAGE)
    maps = grid.synthesise(fields)
    for pixels in maps:
        pixels -= smooth(mask * pixels) / coverage
    maps *= np.sqrt(mask)
    return maps
