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


KnownPixels = dict[int, tuple[Grid, Array, Array]]
"""The filtered maps that one scale has synthesised so far, by the address of their a_ℓm.

Those come last, and are held so that no others get that address.
"""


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

    def shared_on(self, grid: Grid, known: KnownPixels) -> list[Array]:
        """`on`, from the ``known`` pixels where those serve. It adds to them."""
        maps = []
        for row in self.rows:
            other, pixels, _ = known.get(row.ctypes.data, (None, row, row))
            if other is None or (rings := grid.rings_among(other)) is None:
                rings, pixels = slice(None), grid.synthesise(row, self.window)
                known[row.ctypes.data] = grid, pixels, row
            maps.append(pixels[rings])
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


def local_products(
    channels: FilteredMaps,
    sigma: float,
    reach: int,
    mask: HealpixMap | None,
    extent: Extent = WHOLE_SPHERE,
) -> Array:
    """Their a_ℓm up to ``reach``, for each pair of ``numpy.tril_indices``.

    Each filtered map first loses its Gaussian average of width ``sigma``. The products'
    `averaging` then gives the covariance around each point.

    With a mask, the local means are normalised by the smoothed mask. The products are not: a
    factor common to all pairs cancels in the weights, and without it they stay band-limited.
    """
    lmax, for_means = channels.lmax, heat_kernel(sigma, kernel_lmax(sigma))
    if mask is None:
        reach = min(reach, 2 * lmax)
        grid = Grid(2 * lmax + reach)
        maps = channels.times(1 - fit_length(for_means, lmax + 1)).on(grid)
    else:
        grid = extent.grid_of_maps(masked_degree(lmax, reach))
        maps = _masked_fluctuations(channels.on(grid), for_means, grid.sampled(mask.at), grid)
    return _pair_products(maps, grid, reach)


def plain_products(
    channels: FilteredMaps, mask: HealpixMap | None, grid: Grid, reach: int, known: KnownPixels
) -> Array:
    """The `local_products` of maps that have no local means. They serve any kernel."""
    weight = None if mask is None else grid.sampled(mask.at)
    return _pair_products(channels.shared_on(grid, known), grid, reach, weight)


def averaging(sigma: float, centre: float | None, blend: float) -> Array:
    """The filter that takes products to their local covariance: a Gaussian or a `hollow_kernel`.

    Where it sees less sky than ``blend``, the whole kept sky's covariance takes over.
    """
    kernel = (
        heat_kernel(sigma, kernel_lmax(sigma)) if centre is None else hollow_kernel(sigma, centre)
    )
    # The monopole is the whole sky's covariance.
    kernel[0] *= 1 + blend
    return kernel


def _pair_products(
    maps: Sequence[Array] | Array, grid: Grid, lmax: int, weight: Array | None = None
) -> Array:
    products, ones = (
        np.zeros((len(maps) * (len(maps) + 1) // 2, 1, alm_size(lmax))),
        np.ones(lmax + 1),
    )
    for i in progress(range(len(maps)), "covariances"):
        weighted = maps[i] if weight is None else weight * maps[i]
        for j in range(i + 1):
            grid.add_analysis(products[i * (i + 1) // 2 + j], maps[j][None], ones, times=weighted)
    return products[:, 0]


def _masked_fluctuations(maps: Array, kernel: Array, mask: Array, grid: Grid) -> Array:
    """√mask × (map − its local mean over the unmasked sky), in place."""

    def smooth(pixels: Array) -> Array:
        return grid.synthesise(grid.analyse(pixels, len(kernel) - 1), kernel)

    coverage = np.maximum(smooth(mask), _SMALLEST_COVERAGE)
    for pixels in maps:
        pixels -= smooth(mask * pixels) / coverage
    maps *= np.sqrt(mask)
    return maps
