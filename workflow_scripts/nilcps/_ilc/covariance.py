"""The channel-by-channel covariance in each of the three ILC domains."""

import math

import numpy as np

from nilcps._progress import progress
from nilcps._sky.beams import heat_kernel
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import FULL_SKY, alm_size, filtered, fit_length, lmax_of, modes
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._types import Array

# The kernel is cut where it is rounding, so even a Galaxy far above the rest does not ring.
_KERNEL_FLOOR = 1e-14
# A local mean is not sought where the kernel sees less unmasked sky than this.
_SMALLEST_COVERAGE = 1e-6
# Large scales need few pixels, but a mask needs some to be recognisable.
_LOWEST_MASKED_DEGREE = 256


def harmonic_covariance(alm: Array) -> Array:
    """Σ_ℓ (2ℓ+1)/(4π) C_ℓ^{ij} of a_ℓm that are already filtered."""
    return alm @ alm.T / FULL_SKY


def region_covariance(maps: Array, weight: Array) -> Array:
    """The weighted covariance of maps with shape (channel, pixel), about their weighted means."""
    share = weight / weight.sum()
    centred = maps - (maps @ share)[:, None]
    return (centred * share) @ centred.T


def kernel_lmax(sigma: float) -> int:
    return math.ceil(math.sqrt(-2 * math.log(_KERNEL_FLOOR)) / sigma)


def hollow_kernel(sigma: float, centre: float) -> Array:
    """A Gaussian less one of the same height and of width ``centre``, so that it is 0 at θ = 0."""
    lmax = kernel_lmax(centre)
    outer, inner = heat_kernel(sigma, lmax), heat_kernel(centre, lmax)
    return outer - inner * (modes(lmax) @ outer) / (modes(lmax) @ inner)


def local_covariance(
    alm: Array, sigma: float, centre: float | None, mask: HealpixMap | None, blend: float
) -> Array:
    """The covariance around each point: a_ℓm for each pair of ``numpy.tril_indices``.

    Subtract from each filtered map its Gaussian average of width ``sigma``, multiply the pairs,
    and average the products likewise, or with a `hollow_kernel`.

    With a mask, the local means are normalised by the smoothed mask. The products are not: a
    factor common to all pairs cancels in the weights, and without it they stay band-limited.
    Where the kernel sees less sky than ``blend``, the whole kept sky's covariance takes over.
    """
    lmax = lmax_of(alm)
    for_means, kernel = heat_kernel(sigma, kernel_lmax(sigma)), _kernel(sigma, centre)
    if mask is None:
        kernel = kernel[: 2 * lmax + 1]
        grid = Grid(2 * lmax + len(kernel) - 1)
        high_pass = 1 - fit_length(for_means, lmax + 1)
        maps = np.empty((len(alm), *grid.shape))
        for row, pixels in zip(alm, maps, strict=True):
            grid.synthesise(filtered(row, high_pass), out=pixels)
    else:
        reach = len(kernel) - 1
        grid = _masked_grid(lmax, reach)
        maps = _masked_fluctuations(alm, for_means, mask.at(grid.directions()), grid)

    return averaged(_pair_products(maps, grid, len(kernel) - 1), sigma, centre, blend)


def plain_products(alm: Array, mask: HealpixMap | None, reach: int) -> Array:
    """The products of `local_covariance`, up to ``reach``, for maps that have no local means.

    They serve every kernel that ends by then.
    """
    lmax = lmax_of(alm)
    reach = min(reach, 2 * lmax) if mask is None else reach
    grid = Grid(2 * lmax + reach) if mask is None else _masked_grid(lmax, reach)
    maps = grid.synthesise(alm)
    if mask is not None:
        maps *= np.sqrt(mask.at(grid.directions()))
    return _pair_products(maps, grid, reach)


def averaged(products: Array, sigma: float, centre: float | None, blend: float) -> Array:
    covariance = filtered(products, _kernel(sigma, centre))
    # The monopole is the whole sky's covariance.
    covariance[..., 0] *= 1 + blend
    return covariance


def _kernel(sigma: float, centre: float | None) -> Array:
    return (
        heat_kernel(sigma, kernel_lmax(sigma)) if centre is None else hollow_kernel(sigma, centre)
    )


def _masked_grid(lmax: int, reach: int) -> Grid:
    return Grid(max(2 * lmax + reach, 2 * reach, _LOWEST_MASKED_DEGREE))


def _pair_products(maps: Array, grid: Grid, lmax: int) -> Array:
    pairs = list(zip(*np.tril_indices(len(maps)), strict=True))
    products = np.empty((len(pairs), alm_size(lmax)))
    product = np.empty(grid.shape)
    for at in progress(range(len(pairs)), "covariances"):
        np.multiply(maps[pairs[at][0]], maps[pairs[at][1]], out=product)
        products[at] = grid.analyse(product, lmax)
    return products


def _masked_fluctuations(alm: Array, kernel: Array, mask: Array, grid: Grid) -> Array:
    """√mask × (map − its local mean over the unmasked sky)."""

    def smooth(pixels: Array) -> Array:
        return grid.synthesise(filtered(grid.analyse(pixels, len(kernel) - 1), kernel))

    coverage = np.maximum(smooth(mask), _SMALLEST_COVERAGE)
    maps = grid.synthesise(alm)
    for pixels in maps:
        pixels -= smooth(mask * pixels) / coverage
    maps *= np.sqrt(mask)
    return maps
