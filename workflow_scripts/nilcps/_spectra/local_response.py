"""How much of a component the weights pass, where the channels do not share all its modes.

Weights vary slowly beside the modes that they act on. So in one place, a mode of multipole ℓ and of
one direction passes with R = Σ_n h² Σ_i w_i g_i, where g_i is what channel i holds of that mode.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import ducc0
import numpy as np

from nilcps._errors import InputError
from nilcps._ilc.weights import FieldWeights
from nilcps._layout import Layout
from nilcps._sky.channel_responses import ChannelResponses
from nilcps._spectra.master import ModeCoupling, bin_shapes
from nilcps._sphere import healpix
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._sphere.partial_healpix import PartialHealpix
from nilcps._sphere.patch import Patch
from nilcps._types import Array

# The sky is sampled at up to so many centres of HEALPix pixels, and at least the second.
_MOST_POINTS, _FEWEST_POINTS, _COARSEST_NSIDE, _FINEST_NSIDE = 4000, 1000, 16, 1024
# R is smooth in ℓ. It is found at every ℓ below this, and at twice as many above.
_NODES = 100
# A bin cannot be corrected for a filter that leaves less of its power.
_LEAST_PASSED = 0.02


@dataclass(frozen=True)
class SampledWeights:
    """The weights of each map at points of the kept sky."""

    filters: Sequence[Array]
    values: Sequence[Array]
    """For each map, with shape (scale, channel, point)."""
    vectors: Array
    shares: Array
    """Of the squared window. They add up to 1."""

    def mean(self) -> Array:
        """Σ_n h² ⟨w⟩, with shape (p, channel, ℓ)."""
        each = zip(self.filters, self.values, strict=True)
        return np.array([(values @ self.shares).T @ filters**2 for filters, values in each])


def sampled_weights(
    weights: FieldWeights, layout: Layout, window: HealpixMap | None
) -> SampledWeights:
    """The weights are not smoothed, so their edges do not ring."""
    square, nside = HealpixMap.of(np.ones(12)) if window is None else window**2, _COARSEST_NSIDE
    square = square.regridded(min(square.nside, _FINEST_NSIDE))
    while np.count_nonzero(shares := square.on(healpix.Healpix(nside))) < _FEWEST_POINTS:
        nside *= 2
    points = np.flatnonzero(shares)
    if len(points) > _MOST_POINTS:
        points = np.random.default_rng(0).choice(points, _MOST_POINTS, replace=False)
    directions = healpix.Healpix(nside).directions(points)
    pixels = PartialHealpix(nside, Patch.around([directions]))
    filters, values = list[Array](), list[Array]()
    for field, names in layout.preserved.items():
        windows, samples = [], []
        for scale in weights[field]:
            windows.append(scale.window)
            samples.append([[_at(w, pixels, directions) for w in of_map] for of_map in scale.alm])
        filters += [np.array(windows)] * len(names)
        values += list(np.swapaxes(samples, 0, 1))
    vectors = ducc0.healpix.ang2vec(directions)
    return SampledWeights(filters, values, vectors, shares[points] / shares[points].sum())


def _at(alm: Array, pixels: PartialHealpix, centres: Array) -> Array:
    if not alm.any():
        return np.zeros(len(centres))
    return pixels.synthesise(alm[None])[0, pixels.indices(centres)]


@dataclass(frozen=True)
class Moments:
    """Of R, over the kept sky and over directions. The last axis is ℓ."""

    mean: Array
    products: Array
    """⟨R R′⟩ between any two rows: the factor on a spectrum."""
    mode_shares: Array
    """⟨R²⟩² / ⟨R⁴⟩: the share of the modes that count in a variance."""


def response_moments(
    weights: SampledWeights, responses: ChannelResponses, maps: Sequence[int] | None = None
) -> Moments:
    """``maps`` has the ILC map of each row of ``responses``. By default they go in order."""
    maps = range(len(responses.kept)) if maps is None else maps
    ell = np.arange(responses.kept.shape[-1])
    spread = np.geomspace(1, ell[-1], _NODES), np.linspace(0, ell[-1], _NODES), ell[:_NODES]
    nodes, moments = np.unique(np.concatenate(spread).round().astype(np.intp)), []
    for node in nodes:
        local = np.array(
            [np.tensordot(weights.filters[p][:, node] ** 2, weights.values[p], 1) for p in maps]
        )
        kept, dropped = (local * g[..., node, None] for g in (responses.kept, responses.dropped))
        sectors = list(_sectors(responses, weights.vectors, node))
        passed = np.hstack([np.where(is_kept, kept, dropped).sum(axis=1) for _, is_kept in sectors])
        shares = np.concatenate([share * weights.shares for share, _ in sectors])
        moments.append((passed @ shares, (passed * shares) @ passed.T, passed**4 @ shares))

    def at_every_ell(values: Sequence[Array]) -> Array:
        return np.apply_along_axis(lambda row: np.interp(ell, nodes, row), -1, np.stack(values, -1))

    mean, products, fourth = map(at_every_ell, zip(*moments, strict=True))
    squares = np.einsum("ppl->pl", products) ** 2
    return Moments(
        mean, products, np.divide(squares, fourth, out=np.ones_like(fourth), where=fourth > 0)
    )


def kept_shares(responses: ChannelResponses, vectors: Array) -> Array:
    """Of the modes at these points, those that each channel's filter keeps: (channel, ℓ)."""
    ell = np.arange(responses.kept.shape[-1])
    nodes = np.unique(np.geomspace(1, ell[-1], _NODES).round().astype(np.intp))
    shares = [
        sum(
            np.mean(share * is_kept, axis=-1)
            for share, is_kept in _sectors(responses, vectors, node)
        )
        for node in nodes
    ]
    return np.array([np.interp(ell, nodes, row) for row in np.transpose(shares)])


def _sectors(
    responses: ChannelResponses, vectors: Array, ell: int
) -> Iterator[tuple[Array, Array]]:
    """Ranges of a mode's direction: the share of each at each point, and the channels that keep it.

    The angle φ runs from a map's rows, so that ℓx = ℓ cos φ cos δ and ℓy = ℓ sin φ.
    """
    cosines = np.sqrt(np.clip(1 - (responses.poles @ vectors.T) ** 2, 1e-12, 1))
    kx, ky = (responses.limits.T / max(ell, 1e-9))[..., None]
    first = np.arcsin(np.minimum(ky, 1)) + 0 * cosines
    last = np.arccos(np.minimum(kx / cosines, 1))
    ends = np.vstack([first, last, 0 * first[:1], 0 * first[:1] + math.pi / 2])
    # np.unique is slow on rows this long.
    bounds = np.sort(list({row.tobytes(): row for row in ends}.values()), axis=0)
    for low, high in pairwise(bounds):
        middle = (low + high) / 2
        yield (high - low) / (math.pi / 2), (first <= middle) & (middle <= last)


def with_responses(coupling: ModeCoupling, moments: Moments, flat: str) -> ModeCoupling:
    """For maps whose signal has passed with these moments."""
    shapes, averages = bin_shapes(coupling.edges, coupling.windows.shape[-1] - 1, flat)
    windows = coupling.windows * moments.products[:, :, None]
    between_bins = windows @ shapes.T
    if (passed := np.einsum("ppbb->pb", between_bins).min(axis=0)).min() < _LEAST_PASSED:
        raise InputError(
            "bandpowers.edges: the Fourier filters leave next to nothing of the bin from ℓ = "
            f"{coupling.edges[passed.argmin()]}. Leave that bin out, raise the lmin of those "
            "channels, or set refill_from."
        )
    undo, far = np.linalg.inv(between_bins), coupling.far_windows
    return replace(
        coupling,
        decoupling=undo @ coupling.decoupling,
        windows=undo @ windows,
        far_windows=None if far is None else undo @ far,
        passed=np.sqrt(np.einsum("ppl->pl", moments.products)),
        mode_shares=moments.mode_shares @ (averages / averages.sum(-1, keepdims=True)).T,
    )
