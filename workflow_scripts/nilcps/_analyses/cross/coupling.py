"""MASTER for the ILC maps times each tracer, with the masks of both."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nilcps._analyses.cross.tracers import Tracer, window_nside
from nilcps._config.settings import WorkspaceSettings
from nilcps._errors import InputError
from nilcps._ilc.weights import FieldWeights
from nilcps._layout import Layout
from nilcps._setup.bandpowers import (
    COARSE_NSIDE,
    observations_of,
    signal_paths_of,
    signal_responses_of,
)
from nilcps._sky.channel_responses import ChannelResponses
from nilcps._sky.signal_path import SignalPath
from nilcps._spectra.bins import LOWEST_ELL
from nilcps._spectra.local_response import response_moments, sampled_weights
from nilcps._spectra.mask_coupling import mask_coupling
from nilcps._spectra.masks import analysed, narrowest_bin
from nilcps._spectra.master import Binning, bin_shapes
from nilcps._spectra.probing import cross_changes
from nilcps._sphere.frames import rotated
from nilcps._sphere.harmonics import constant, cross_spectra
from nilcps._sphere.healpix_map import HealpixMap, product_of
from nilcps._types import Array, BoolArray, IntArray

# A tracer's bins end where its beam has fallen to this.
_FAINTEST_BEAM = 1e-3


@dataclass(frozen=True)
class CrossCoupling:
    """All that is fixed before the weights are known. Its names are stored keys."""

    edges: IntArray
    flat: str
    rows: Array
    """From C_ℓ without beams to pseudo-C_ℓ in the run's bins, with shape (tracer, bin, ℓ)."""
    window: HealpixMap
    """The masks of the ILC maps, at the `window_nside`."""
    responses: ChannelResponses | None = None
    """To each map's signal, if the channels do not share it."""


@dataclass(frozen=True)
class Decoupling:
    """Of the T maps times one tracer."""

    edges: IntArray
    """All that are decoupled. They are some of the run's."""
    is_kept: BoolArray
    """Whether each of those bins lies inside the tracer's lmin to lmax."""
    averages: Array
    """From pseudo-C_ℓ to their mean in each of those bins."""
    inverse: Array
    """From those means to the kept bandpowers, with shape (p, kept bin, bin)."""
    windows: Array
    """With shape (p, kept bin, ℓ)."""

    @property
    def matrices(self) -> Array:
        """From pseudo-C_ℓ to the kept bandpowers."""
        return self.inverse @ self.averages

    @property
    def kept_edges(self) -> IntArray:
        (kept,) = np.nonzero(self.is_kept)
        return self.edges[kept[0] : kept[-1] + 2]

    def bandpowers(self, pseudo: Array) -> Array:
        """From spectra that end in the axes (p, ℓ)."""
        return np.matvec(self.matrices, pseudo)


def cross_coupling_of(
    settings: WorkspaceSettings, edges: IntArray, tracers: Sequence[Tracer]
) -> CrossCoupling:
    """As in `make_mode_coupling`, the later filters follow the input mask if it is the last."""
    observations, lmax = observations_of(settings), settings.instrument.lmax
    paths, analysis = signal_paths_of(settings, observations)
    path, nside, whole_sky = paths["T"], window_nside(lmax), constant(np.array(1.0))
    if (product := product_of(path.mask, analysis)) is None:
        window, window_alm = HealpixMap.of(np.ones(12 * nside**2)), whole_sky
    else:
        window = product.rotated(path.rotation, nside)
        window_alm = rotated(
            analysed(product, min(2 * lmax, product.pixelisation.lmax)), path.rotation
        )
    left, right = np.ones(lmax + 1), path.earlier_filters * path.later_filters
    if path.mask is not None and analysis is None:
        left, right = path.later_filters, path.earlier_filters
    binning = bin_shapes(edges, lmax, settings.options.flat)[1]

    def coupled(other: Array | None, spins: int, filters: Array) -> Array:
        spectrum = cross_spectra(window_alm, whole_sky if other is None else other)
        return mask_coupling(spectrum, spins, lmax)(binning * filters)

    rows = [coupled(window_alm, 0, left**2) * right**2]
    rows += [coupled(each.window_alm, len(each.alm) - 1, left) * right for each in tracers]
    ones = np.ones(lmax + 1)
    others = [SignalPath("TE"[len(t.alm) - 1], ones, None, t.window, ones) for t in tracers]
    mended = rows[1:] + cross_changes(np.array(rows), binning, path, analysis, others)
    passed = np.array([tracer.passed for tracer in tracers])[:, None]
    responses = signal_responses_of(settings, observations)
    return CrossCoupling(edges, settings.options.flat, mended * passed, window, responses)


def overlap_of(window: HealpixMap, tracer_window: HealpixMap | None) -> HealpixMap:
    return window if tracer_window is None else window * tracer_window


def tracer_bins(
    name: str, edges: IntArray, passed: Array, limits: tuple[int, int], overlap: HealpixMap | None
) -> tuple[IntArray, BoolArray]:
    """The run's bins in which it has signal, and which of them lie inside its ``limits``.

    They are joined where the ``overlap`` of its own mask with the ILC maps' cannot resolve them.
    """
    has_signal = np.abs(passed) > _FAINTEST_BEAM
    (known,) = np.nonzero(has_signal[LOWEST_ELL:])
    first, last = (known[0] + LOWEST_ELL, known[-1] + LOWEST_ELL) if len(known) else (1, 0)
    usable = edges[(np.maximum(edges, LOWEST_ELL) >= first) & (edges <= last + 1)]
    narrowest = 1
    if overlap is not None:
        if not overlap.values.any():
            raise InputError(
                f"cross_maps: {name} has no sky in common with the ILC maps. Check its mask and "
                "its frame."
            )
        narrowest = narrowest_bin(overlap.regridded(min(overlap.nside, COARSE_NSIDE)).whole())
    joined = list(usable[:1])
    for edge in usable[1:]:
        joined += [edge] * bool(edge - joined[-1] >= narrowest)
    is_kept = np.array(
        [limits[0] <= low and high - 1 <= limits[1] for low, high in pairwise(joined)]
    )
    if not is_kept.any():
        raise InputError(
            f"cross_maps: {name} fills no bin. It has signal from ℓ = {max(first, limits[0])} to "
            f"{min(last, limits[1])}, and its bins must be at least {narrowest} wide. Change "
            "bandpowers.edges, or its lmin and lmax."
        )
    return np.array(joined), is_kept


def decouplings_of(
    coupling: CrossCoupling, tracers: Sequence[Tracer], weights: FieldWeights, layout: Layout
) -> list[Decoupling]:
    """A cross-spectrum is linear in the ILC map, so it has the mean of what the weights pass."""
    lmax, maps, result = coupling.rows.shape[-1] - 1, layout.rows("T"), []
    run_shapes = bin_shapes(coupling.edges, lmax, coupling.flat)[0]
    for tracer, rows in zip(tracers, coupling.rows, strict=True):
        overlap = overlap_of(coupling.window, tracer.window)
        own_sky = None if tracer.window is None else overlap
        limits = tracer.lmin, tracer.lmax
        edges, is_kept = tracer_bins(tracer.name, coupling.edges, tracer.passed, limits, own_sky)
        bins, passed = Binning(edges, *bin_shapes(edges, lmax, coupling.flat)), None
        if coupling.responses is not None:
            sampled = sampled_weights(weights, layout, overlap**0.5)
            passed = response_moments(sampled, coupling.responses).mean[maps]
        joined = bins.averages @ run_shapes.T @ rows
        by_map = joined * (np.ones((maps.stop, 1)) if passed is None else passed)[:, None]
        inverse = np.array([bins.solved(of_map, np.eye(len(joined))) for of_map in by_map])
        inverse = inverse[:, is_kept]
        result.append(Decoupling(edges, is_kept, bins.averages, inverse, inverse @ by_map))
    return result
