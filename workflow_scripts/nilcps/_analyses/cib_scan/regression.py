"""Each channel times the tracer, with the covariance that the channels themselves show.

The CMB is far brighter than what is sought, and it cancels only between channels that are seen
through one window. So each bin is taken apart on the sky that each set of channels shares.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nilcps._analyses.cross.tracers import Tracer, window_nside
from nilcps._sky.footprints import TaperedFootprint
from nilcps._sky.observation import Observation
from nilcps._spectra.bins import LOWEST_ELL
from nilcps._sphere.harmonics import filtered, modes, support
from nilcps._sphere.healpix_map import HealpixMap, healpix_around
from nilcps._types import Array, BoolArray, IntArray

# A covariance of fewer modes than this for each channel is mostly chance.
_MODES_PER_CHANNEL = 4
_WIDEST_MARGIN = math.radians(20)


@dataclass(frozen=True)
class Regression:
    """Of one bin on one part of the sky."""

    channels: IntArray
    slopes: Array
    """Of each channel on the tracer."""
    covariance: Array
    shares: HealpixMap
    """Of that sky."""


def bin_filters(edges: IntArray, lmax: int) -> Array:
    """Their squares cross smoothly at the edges. A sharp one would ring beyond a footprint."""
    ell, widths = np.arange(lmax + 1), np.diff(edges)
    blends = np.minimum(np.append(widths, widths[-1]), np.insert(widths, 0, widths[0]))
    # The first and the last stay inside the bins.
    middles = edges - 0.5 + np.r_[blends[0] / 8, np.zeros(len(widths) - 1), -blends[-1] / 8]
    blends = blends / np.r_[4, np.ones(len(widths) - 1), 4]
    passed = (
        np.sin(np.pi / 2 * np.clip((ell - middles[:, None]) / blends[:, None] + 0.5, 0, 1)) ** 2
    )
    return np.sqrt(np.clip(passed[:-1] - passed[1:], 0, 1)) * (ell >= LOWEST_ELL)


def regressions(
    channels: Array,
    tracer: Tracer,
    filters: Array,
    usable: BoolArray,
    observation: Observation,
    analysis_mask: HealpixMap | None,
) -> Iterator[list[Regression]]:
    """For each filter. ``channels`` are a_ℓm at the common beam, and each uses the ``usable``."""
    common = observation.common.mask
    patch = common.patch if common else None
    finest = healpix_around(patch, window_nside(observation.lmax))
    factors = analysis_mask, tracer.window, common and HealpixMap(common.on(finest), finest)
    margins = np.minimum(math.pi / np.sum(filters**2, axis=1), _WIDEST_MARGIN)
    masks = [cuts.mask for cuts in observation.cuts]
    depths = {
        id(m): m.depths(finest, margins.max()) for m in masks if isinstance(m, TaperedFootprint)
    }
    for window_of_bin, of_bin, margin in zip(filters, usable, margins, strict=True):
        used, short = np.flatnonzero(of_bin), support(window_of_bin)
        pixels = healpix_around(patch, min(max(window_nside(len(short)), 32), finest.nside))
        maps = np.array([pixels.synthesise(filtered(channels[at], short)[None])[0] for at in used])
        (other,) = pixels.synthesise(filtered(tracer.alm[:1], short))
        weight, of_tracer, seen = (
            np.ones(pixels.size) if m is None else m.on(pixels) for m in factors
        )
        inside = {
            key: HealpixMap(1.0 * (d < margin), finest).on(pixels) == 0 for key, d in depths.items()
        }
        counts = modes(len(short) - 1)
        whole_sky_modes = (counts @ short**2) ** 2 / (counts @ short**4)
        by_set = []
        for present, region in _sets(
            [inside.get(id(masks[at])) for at in used], weight * of_tracer * seen > 0
        ):
            amplitude = (weight * of_tracer * seen)[region] ** 2
            f_sky = amplitude.sum() ** 2 / np.sum(amplitude**2) / (12 * pixels.nside**2)
            count = whole_sky_modes * f_sky
            if count > _MODES_PER_CHANNEL * (len(present) + 2):
                rows = maps[present][:, region] * (weight * of_tracer)[region]
                shares = np.zeros(pixels.size)
                shares[region] = amplitude / amplitude.sum()
                slopes, covariance = _regressed(rows, (weight * other)[region], count)
                by_set.append(
                    Regression(used[present], slopes, covariance, HealpixMap(shares, pixels))
                )
        yield by_set


def _sets(
    inside: Sequence[BoolArray | None], kept: BoolArray
) -> Iterator[tuple[IntArray, IntArray]]:
    """The channels that occur together, with their pixels. None stands for the whole sky."""
    (pixels,), labels = np.nonzero(kept), np.zeros(np.count_nonzero(kept), np.intp)
    for row in {id(row): row for row in inside if row is not None}.values():
        labels = np.unique(2 * labels + row[pixels], return_inverse=True)[1]
    for label, first in enumerate(np.unique(labels, return_index=True)[1]):
        if (present := np.flatnonzero([row is None or row[pixels[first]] for row in inside])).size:
            yield present, pixels[labels == label]


def _regressed(rows: Array, tracer: Array, modes: float) -> tuple[Array, Array]:
    """The covariance is widened by what its own inverse would gain from chance."""
    variance = tracer @ tracer or 1.0
    slopes = rows @ tracer / variance
    rest = rows - np.outer(slopes, tracer)
    return slopes, rest @ rest.T / variance / (modes - len(rows) - 2)
