"""What each region of the sky adds to bandpowers, for their jackknife."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nilcps._ilc.needlets import flat_top
from nilcps._layout import Layout
from nilcps._spectra.jackknife import compact_regions, deviations
from nilcps._spectra.master import ModeCoupling
from nilcps._sphere import healpix
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import FULL_SKY, lmax_of, modes, support
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._sphere.patch import Patch
from nilcps._sphere.points import vectors_of
from nilcps._terms.propagation import Propagated
from nilcps._types import Array, IntArray

# A region's side is this over the typical bin's width, so that it holds what a cluster adds.
_SIDE_TIMES_WIDTH = 2 * math.pi
_FEWEST_REGIONS, _MOST_REGIONS = 24, 200
_CELLS_PER_REGION = 40
# A sharp band spreads under 0.1% of a patch's power further than this over its width.
_SPREAD_TIMES_WIDTH = 40
_DEGREE_PER_NSIDE = 8


def patch_around_bands(window: HealpixMap, width: float) -> Patch | None:
    """What holds a masked map after a filter of this width in ℓ has spread it."""
    return window.patch and window.patch.widened(_SPREAD_TIMES_WIDTH / width)


@dataclass(frozen=True)
class Binned:
    """A masked map's a_ℓm, with the bins of its spectra."""

    alm: Array
    edges: IntArray
    averages: Array
    """From pseudo-C_ℓ to their mean in each bin."""


@dataclass(frozen=True)
class SkyRegions:
    cells: Healpix
    labels: IntArray
    window: HealpixMap
    """Of the ILC maps."""

    def shares(self, weight: HealpixMap) -> Array:
        sums = np.bincount(self.labels, weight.on(self.cells))
        return sums / (sums.sum() or 1)

    def sums(self, masked: Array, others: Sequence[Binned]) -> list[Array]:
        """What each adds to the binned spectra of these maps with each other: (region, p, bin)."""
        count, lmax = self.labels.max() + 1, lmax_of(masked)
        bins = [list(pairwise(other.edges.tolist())) for other in others]
        parts = [np.zeros((count, len(masked), len(of_other))) for of_other in bins]
        for low, high in sorted(set().union(*bins)):
            # A wider filter on one side leaves the sum as it is, and keeps a cluster in its region.
            wide = support(flat_top(low, high, lmax))
            grid = self._grid(2 * len(wide), high - low)
            regions = grid.sampled(self._labels_at).astype(np.intp).ravel()
            maps = grid.synthesise(masked, wide)
            maps *= grid.pixel_areas[:, None]
            for at in (at for at, of_other in enumerate(bins) if (low, high) in of_other):
                row = bins[at].index((low, high))
                narrow = support(others[at].averages[row] / modes(lmax))
                pixels = grid.synthesise(others[at].alm, narrow)
                sums = [np.bincount(regions, (pixels * each).ravel(), count) for each in maps]
                parts[at][:, :, row] = np.transpose(sums)
        return parts

    def _grid(self, degree: int, width: int) -> Grid:
        """For a band of this width. It also resolves the cells."""
        patch = patch_around_bands(self.window, width)
        return Grid(max(degree, _DEGREE_PER_NSIDE * self.cells.nside), patch, repeated=True)

    def _labels_at(self, directions: Array) -> Array:
        indices = self.cells.indices(directions.reshape(-1, 2))
        return self.labels[indices].reshape(directions.shape[:-1]).astype(np.float64)


def sky_regions(overlaps: Sequence[HealpixMap], window: HealpixMap, width: float) -> SkyRegions:
    """For bins of this width. Sky outside all ``overlaps`` goes to the nearest region."""
    from scipy.spatial import KDTree

    shares = [overlap.on(window.pixelisation) / overlap.values.sum() for overlap in overlaps]
    total = window.with_values(np.sum(shares, axis=0))
    area = FULL_SKY * total.mean() ** 2 / total.mean(2)
    count = int(np.clip(area * (width / _SIDE_TIMES_WIDTH) ** 2, _FEWEST_REGIONS, _MOST_REGIONS))
    nside = 2 ** math.ceil(math.log2(_CELLS_PER_REGION * count * FULL_SKY / area / 12) / 2)
    nside = min(nside, total.nside)
    weight, vectors = total.on(Healpix(nside)), vectors_of(healpix.centres(nside))
    seen = weight > 0
    labels = compact_regions(vectors[seen], weight[seen], count)
    # The search is slow from afar. Little power is there, so one cell stands for each region.
    few = np.unique(labels, return_index=True)[1]
    nearest = few[KDTree(vectors[seen][few]).query(vectors)[1]]
    reach = _SPREAD_TIMES_WIDTH / width
    distances, exact = KDTree(vectors[seen]).query(vectors, distance_upper_bound=reach)
    labels = labels[np.where(np.isfinite(distances), exact, nearest)]
    return SkyRegions(Healpix(nside), labels, window)


def auto_deviations(
    regions: SkyRegions,
    masked: Propagated,
    coupling: ModeCoupling,
    layout: Layout,
    labels: Collection[str],
    noise_patterns: Array | None = None,
) -> Array:
    """The `deviations` of the ILC maps' best bandpowers: (region, bandpower).

    They are 0 unless both maps have these ``labels``. What follows the ``noise_patterns``
    (p, bin, cell) is the survey's depth and no scatter, so it is left out.
    """
    maps, pairs = [at for at, label in enumerate(layout.labels) if label in labels], layout.pairs
    averages, inverses = coupling.factors()

    def sums(alm: Array) -> Array:
        others = [Binned(alm[p], coupling.edges, averages) for p in maps]
        return np.stack(regions.sums(alm[maps], others), axis=1)

    parts = sums(masked.alm)
    if masked.differences is not None:
        parts -= np.mean([sums(difference) for difference in masked.differences], axis=0)
    shares = regions.shares(regions.window**2)[:, None]
    result = np.zeros((len(shares), len(pairs), len(averages)))
    for at, (p, q) in enumerate(pairs):
        if p in maps and q in maps:
            rows = deviations(parts[:, maps.index(p), maps.index(q)] @ inverses[p, q].T, shares)
            if noise_patterns is not None:
                depths = [regions.shares(HealpixMap.of(cells)) for cells in noise_patterns[p]]
                trend = deviations(np.transpose(depths), shares)
                rows -= trend * np.sum(trend * rows, axis=0) / (np.sum(trend**2, axis=0) + 1e-12)
            result[:, at] = rows
    return result.reshape(len(result), -1)
