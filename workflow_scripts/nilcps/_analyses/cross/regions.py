"""What each region of the sky adds to the cross-bandpowers, for their jackknife."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from nilcps._analyses.cross.coupling import Decoupling, overlap_of
from nilcps._analyses.cross.tracers import Tracer
from nilcps._ilc.needlets import flat_top
from nilcps._spectra.jackknife import compact_regions, deviations
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import FULL_SKY, filtered, modes, support
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.healpix_map import (
    HealpixMap,
    HealpixPixels,
    healpix_around,
)
from nilcps._sphere.points import vectors_of
from nilcps._types import Array, IntArray

# A region's side is this over the typical bin's width, so that it holds what a cluster adds.
_SIDE_TIMES_WIDTH = 2 * math.pi
_FEWEST_REGIONS, _MOST_REGIONS = 24, 200
_CELLS_PER_REGION = 40
# A sharp band spreads under 0.1% of a patch's power further than this over its width.
_SPREAD_TIMES_WIDTH = 40


def pixels_around_bands(window: HealpixMap, nside: int, width: float) -> HealpixPixels:
    """Those that hold a masked map after a filter of this width in ℓ has spread it."""
    return healpix_around(window.patch and window.patch.widened(_SPREAD_TIMES_WIDTH / width), nside)


def sky_regions(
    overlaps: Sequence[HealpixMap], window: HealpixMap, width: float
) -> tuple[Healpix, IntArray]:
    """A map of labels, with its pixels. Sky outside all ``overlaps`` goes to the nearest region."""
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
    return Healpix(nside), labels[np.where(np.isfinite(distances), exact, nearest)]


def regional_deviations(
    masked: Array, window: HealpixMap, tracers: Sequence[Tracer], decouplings: Sequence[Decoupling]
) -> list[Array]:
    """For each tracer, the `deviations` of the masked maps times it: (region, p, bin)."""
    overlaps = [overlap_of(window, tracer.window) for tracer in tracers]
    widths = np.concatenate([np.diff(decoupling.edges) for decoupling in decouplings])
    cells, labels = sky_regions(overlaps, window, float(np.median(widths)))
    count, lmax = labels.max() + 1, len(tracers[0].passed) - 1
    bins = [list(pairwise(decoupling.edges.tolist())) for decoupling in decouplings]
    parts = [np.zeros((count, len(masked), len(of_tracer))) for of_tracer in bins]
    for low, high in sorted(set().union(*bins)):
        # A wider filter on one side leaves the sum as it is, and keeps a cluster in its region.
        wide = support(flat_top(low, high, lmax))
        nside = max(healpix.lowest_nside(3 * len(wide) // 2), cells.nside)
        grid = pixels_around_bands(window, nside, high - low)
        regions = labels[cells.indices(grid.directions(np.arange(grid.size)))]
        maps = [grid.synthesise(filtered(alm, wide)[None])[0] for alm in masked]
        for at in (at for at, of_tracer in enumerate(bins) if (low, high) in of_tracer):
            row = bins[at].index((low, high))
            narrow = support(decouplings[at].averages[row] / modes(lmax))
            pixels = grid.synthesise(filtered(tracers[at].alm[:1], narrow))[0]
            sums = [np.bincount(regions, pixels * of_map, count) for of_map in maps]
            parts[at][:, :, row] = np.transpose(sums) * grid.spacing**2
    result = []
    for part, overlap, decoupling in zip(parts, overlaps, decouplings, strict=True):
        shares = np.bincount(labels, overlap.on(cells), count)
        bandpowers = np.matvec(decoupling.inverse, part)
        result.append(deviations(bandpowers, (shares / shares.sum())[:, None, None]))
    return result
