"""MC-NILC (Carones et al. 2023): weights from clusters of pixels with like spectral indices."""

from dataclasses import dataclass

import numpy as np

from nilcps._errors import InputError
from nilcps._ilc.covariance import FilteredMaps, averaging, local_products
from nilcps._ilc.design import Design, fewest_modes, kernel_lmax
from nilcps._ilc.domains import Kinds, Solver, of_each_kind, solve_pairs
from nilcps._ilc.gnilc import solve_gnilc
from nilcps._ilc.weights import Solution, band_limit, highest_coupled_lmax
from nilcps._sky.component import SkyComponent
from nilcps._sphere import healpix
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import FULL_SKY, filtered, support
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.products import Factors, multiply
from nilcps._types import Array, IntArray

# The grid resolves this multiple of the weights' band limit, to show what that leaves out.
_BEYOND_THE_LIMIT = 1.15
# The cells that exclude_centre leaves out are no smaller than those of this nside.
FINEST_CELLS = 16
# This much of them stays in, because a compact cluster may have no other pixels.
_KEPT_OF_THE_CENTRE = 1e-2
# A ratio is averaged over this many times the distance over which the scale is correlated.
_RATIO_WIDTH = 1


def grid_lmax(design: Design, scale: int) -> int:
    """Of the grid on which the clusters are formed, and their weights analysed."""
    window = design.filters[scale]
    useful = min(highest_coupled_lmax(window), round(_BEYOND_THE_LIMIT * design.weight_lmax))
    return max(len(support(window)) - 1, useful)


def tracer_of(design: Design, scale: int, channels: SkyComponent) -> Array | None:
    """On that grid, or None if the scale has no clusters."""
    clusters = design.clusters
    if clusters is None or not design.cluster_count(scale):
        return None
    grid = Grid(2 * grid_lmax(design, scale))
    if clusters.tracer is not None:
        return healpix.sample(clusters.tracer, grid.directions())
    weights = solve_gnilc(design, scale, channels).kept
    (both,) = multiply(Factors(channels.alm, support(weights.window), weights.alm[clusters.ratio]))
    # The maps cross zero, so their ratio is taken as the local slope of one against the other.
    width = _RATIO_WIDTH * design.correlation_width(scale)
    products = local_products(FilteredMaps.of(both), width, kernel_lmax(width), design.mask)
    pairs = filtered(products, averaging(width, None, design.blend))
    product, square = grid.synthesise(pairs[1:, : (grid_lmax(design, scale) + 1) ** 2])
    return np.arctan2(product, square)


@dataclass(frozen=True)
class _Partition:
    labels: IntArray
    """The cluster of each pixel, in the order of the tracer."""
    places: Array
    """The same as a real number, which is the label in the middle of each cluster."""
    shares: Array
    """Of the sky that counts, in each cluster."""


def _partition(tracer: Array, areas: Array, count: int) -> _Partition:
    """Into clusters of equal area. Equal values stay together, so a label map keeps its own."""
    _, which = np.unique(tracer, return_inverse=True)
    shares = np.bincount(which, areas) / areas.sum()
    ranks = np.cumsum(shares) - shares / 2
    wanted = np.minimum(ranks * count, count - 1).astype(np.intp)
    if np.count_nonzero(shares) <= count:
        wanted = np.cumsum(shares > 0)
    # A cluster without any of the sky that counts joins the one before it.
    sizes: Array = np.bincount(wanted, shares).astype(np.float64)
    labels = np.maximum(np.cumsum(sizes > 0) - 1, 0)[wanted]
    sizes = sizes[sizes > 0]
    positions = np.interp(ranks, np.cumsum(sizes) - sizes / 2, np.arange(len(sizes)))
    return _Partition(labels[which], positions[which], sizes)


def solve_clusters(
    design: Design, scale: int, kinds: Kinds, solver: Solver, tracer: Array
) -> Solution:
    """Each pixel gets a blend of the weights of the two clusters between whose middles it lies.

    With ``exclude_centre``, a pixel's covariances leave out its cell and those around it.
    """
    lmax = grid_lmax(design, scale)
    grid = Grid(2 * lmax)
    directions = grid.directions().reshape(-1, 2)
    areas = np.repeat(grid.pixel_areas / FULL_SKY, grid.shape[1])
    if design.mask is not None:
        areas *= design.mask.at(directions)
    membership = _partition(tracer.ravel(), areas, design.cluster_count(scale))
    _check_smallest(design, scale, membership.shares.min())

    cells, around = _cells(design, scale, directions)
    shape = len(membership.shares), around.shape[0]
    keys = membership.labels * shape[1] + cells

    def sums(sky: FilteredMaps) -> Array:
        """Shape (pair, cluster, cell)."""
        maps = sky.on(grid).reshape(len(sky.rows), -1)
        maps -= (maps @ areas / areas.sum())[:, None]
        maps *= np.sqrt(areas)
        pairs = zip(*np.tril_indices(len(maps)), strict=True)
        sums = [np.bincount(keys, maps[i] * maps[j], shape[0] * shape[1]) for i, j in pairs]
        return np.reshape(sums, (-1, *shape)) / membership.shares[:, None]

    in_cells = of_each_kind(sums, kinds)
    below = membership.places.astype(np.intp)
    above = np.minimum(below + 1, shape[0] - 1)
    needed, which = np.unique(np.array([below, above]) * shape[1] + cells, return_inverse=True)
    cluster, cell = np.divmod(needed, shape[1])
    covariances = in_cells.sum(axis=-1)[..., cluster]
    for near in around[cell].T:
        covariances -= (1 - _KEPT_OF_THE_CENTRE) * (near >= 0) * in_cells[..., cluster, near]
    solved, share = solve_pairs(covariances, solver), membership.places - below
    alm = np.empty((*solved.shape[:2], (lmax + 1) ** 2))
    for index in np.ndindex(solved.shape[:2]):
        low, high = solved[index][which.reshape(2, -1)]
        alm[index] = grid.analyse((low + share * (high - low)).reshape(grid.shape), lmax)
    return band_limit(design.filters[scale], alm, design.weight_lmax, design.weight_tolerance)


def _cells(design: Design, scale: int, directions: Array) -> tuple[IntArray, IntArray]:
    """The cell of each pixel, and for each cell those to leave out, padded with −1."""
    if not design.exclude_centre:
        return np.zeros(len(directions), dtype=np.intp), np.zeros((1, 0), dtype=np.intp)
    nside = Healpix(1).spacing / design.correlation_width(scale)
    pixels = Healpix(int(np.clip(nside, 2, FINEST_CELLS)))
    indices = np.arange(pixels.size)
    return pixels.indices(directions), np.column_stack([indices, pixels.neighbours(indices)])


def _check_smallest(design: Design, scale: int, share: float) -> None:
    """Ties in the tracer can leave a cluster far less than its share."""
    modes, fewest = share * design.kept_modes(scale), fewest_modes(design, scale)
    if modes < fewest / 2:
        raise InputError(
            f"ilc.groups.tracer: it leaves one cluster {modes:.0f} modes at scale {scale}, "
            f"and its channels need {fewest}. Lower count, or smooth the tracer."
        )
