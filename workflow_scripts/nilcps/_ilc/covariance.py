"""The channel-by-channel covariance in each of the three ILC domains."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nilcps._ilc.design import kernel_lmax
from nilcps._ilc.patches import WHOLE_SPHERE, Extent, masked_degree
from nilcps._progress import progress
from nilcps._sky.beams import heat_kernel
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import FULL_SKY, alm_size, filtered, fit_length, lmax_of, modes
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._types import Array

# A local mean is not sought where the kernel sees less unmasked sky than this.
_SMALLEST_COVERAGE = 1e-6


@dataclass(frozen=True)
class FilteredMaps:
    """The channels' a_ℓm times a scale's filter. It is applied on use, which spares a copy."""

    rows: Sequence[Array]
    window: Array

    @classmethod
    def of(cls, alm: Array) -> "FilteredMaps":
        """From those that are filtered already."""
        return cls(list(alm), np.ones(lmax_of(alm) + 1))

    @property
    def lmax(self) -> int:
        return len(self.window) - 1

    def times(self, window: Array) -> "FilteredMaps":
        return FilteredMaps(self.rows, self.window * window)

    def alm(self) -> Array:
        alm = np.empty((len(self.rows), alm_size(self.lmax)))
        for row, out in zip(self.rows, alm, strict=True):
            filtered(row, self.window, out)
        return alm

    def on(self, grid: Grid) -> Array:
        maps = np.empty((len(self.rows), *grid.shape))
        for row, out in zip(self.rows, maps, strict=True):
            grid.synthesise(row, self.window, out)
        return maps


def harmonic_covariance(channels: FilteredMaps) -> Array:
    """Σ_ℓ (2ℓ+1)/(4π) C_ℓ^{ij}."""
    alm = channels.alm()
    return alm @ alm.T / FULL_SKY


def region_covariance(maps: Array, weight: Array) -> Array:
    """The weighted covariance of maps with shape (channel, pixel), about their weighted means."""
    share = weight / weight.sum()
    centred = maps - (maps @ share)[:, None]
    return (centred * share) @ centred.T


def hollow_kernel(sigma: float, centre: float) -> Array:
    """A Gaussian less one of the same height and of width ``centre``, so that it is 0 at θ = 0."""
    lmax = kernel_lmax(centre)
    outer, inner = heat_kernel(sigma, lmax), heat_kernel(centre, lmax)
    return outer - inner * (modes(lmax) @ outer) / (modes(lmax) @ inner)


def local_covariance(
    channels: FilteredMaps,
    sigma: float,
    centre: float | None,
    mask: HealpixMap | None,
    blend: float,
    extent: Extent = WHOLE_SPHERE,
) -> Array:
    """The covariance around each point: a_ℓm for each pair of ``numpy.tril_indices``.

    Subtract from each filtered map its Gaussian average of width ``sigma``, multiply the pairs,
    and average the products likewise, or with a `hollow_kernel`.

    With a mask, the local means are normalised by the smoothed mask. The products are not: a
    factor common to all pairs cancels in the weights, and without it they stay band-limited.
    Where the kernel sees less sky than ``blend``, the whole kept sky's covariance takes over.
    """
    lmax = channels.lmax
    for_means, kernel = heat_kernel(sigma, kernel_lmax(sigma)), _kernel(sigma, centre)
    if mask is None:
        kernel = kernel[: 2 * lmax + 1]
        grid = Grid(2 * lmax + len(kernel) - 1)
        maps = channels.times(1 - fit_length(for_means, lmax + 1)).on(grid)
    else:
        grid = extent.grid(masked_degree(lmax, len(kernel) - 1))
        maps = _masked_fluctuations(channels.on(grid), for_means, grid.sampled(mask.at), grid)
    return averaged(
        _pair_products(maps, grid, len(kernel) - 1), sigma, centre, blend / extent.copies
    )


def plain_products(
    channels: FilteredMaps, mask: HealpixMap | None, reach: int, extent: Extent
) -> Array:
    """The products of `local_covariance`, up to ``reach``, for maps that have no local means.

    They serve every kernel that ends by then.
    """
    lmax = channels.lmax
    reach = min(reach, 2 * lmax) if mask is None else reach
    grid = extent.grid(2 * lmax + reach if mask is None else masked_degree(lmax, reach))
    maps = channels.on(grid)
    if mask is not None:
        maps *= np.sqrt(grid.sampled(mask.at))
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


def _pair_products(maps: Array, grid: Grid, lmax: int) -> Array:
    pairs = list(zip(*np.tril_indices(len(maps)), strict=True))
    products = np.empty((len(pairs), alm_size(lmax)))
    product = np.empty(grid.shape)
    for at in progress(range(len(pairs)), "covariances"):
        np.multiply(maps[pairs[at][0]], maps[pairs[at][1]], out=product)
        products[at] = grid.analyse(product, lmax)
    return products


def _masked_fluctuations(maps: Array, kernel: Array, mask: Array, grid: Grid) -> Array:
    """√mask × (map − its local mean over the unmasked sky), in place."""

    def smooth(pixels: Array) -> Array:
        return grid.synthesise(grid.analyse(pixels, len(kernel) - 1), kernel)

    coverage = np.maximum(smooth(mask), _SMALLEST_COVERAGE)
    for pixels in maps:
        pixels -= smooth(mask * pixels) / coverage
    maps *= np.sqrt(mask)
    return maps
