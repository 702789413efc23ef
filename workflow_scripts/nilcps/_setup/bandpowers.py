"""The masks, the bins and the decoupling of a run's bandpowers."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from nilcps._config.settings import Instrument, WorkspaceSettings
from nilcps._errors import InputError
from nilcps._layout import Layout, spin_of
from nilcps._setup.instrument import beams_of, responses_by_ell
from nilcps._setup.masks import Footprint, analysis_mask_of, joint_mask
from nilcps._setup.observation import observation_of
from nilcps._sky.channel_responses import ChannelResponses
from nilcps._sky.observation import Observation
from nilcps._sky.signal_path import SignalPath
from nilcps._spectra import masks
from nilcps._spectra.bins import LOWEST_ELL, growing_edges
from nilcps._spectra.master import ModeCoupling, main_lobe, make_mode_coupling
from nilcps._spectra.uneven_noise import CELL_NSIDE
from nilcps._sphere import healpix
from nilcps._sphere.frames import Rotation
from nilcps._sphere.harmonics import power
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.healpix_map import HealpixMap, at_nside, in_healpix, product_of
from nilcps._sphere.sampled import Map
from nilcps._types import Array, IntArray
from nilcps._warnings import warn

# In µK arcmin: far below any map's noise.
_TOKEN_LEVEL = 1e-12
_DEFAULT_BINS = 24
# Default bins end where the beam and the taper have fallen to this.
_FAINTEST_BEAM = 1e-3
# The bins that a mask allows depend on its large scales alone.
COARSE_NSIDE = 128
# A share of the analysis mask that may lie outside the other, for the sake of pixel edges.
_STRAY = 1e-3


def edges_of(settings: WorkspaceSettings) -> IntArray:
    """The config's edges, if the masks allow them, or edges that they do."""
    options, instrument = settings.options, settings.instrument
    footprint = Footprint(instrument)
    first_mask = footprint.mask
    nside = min(settings.analysis_mask.nside, COARSE_NSIDE)
    window = product_of(
        in_healpix(first_mask, instrument.lmax).regridded(nside) if first_mask else None,
        analysis_mask_of(settings.analysis_mask, instrument, nside),
    )
    narrowest = 1
    if window is not None:
        if not window.values.any():
            raise InputError("bandpowers.mask: it is empty within mask. Give masks that overlap.")
        narrowest = masks.narrowest_bin(window.whole())
    beams = [
        beams_of(of_spin.instrument).common for of_spin in settings.observation_settings.values()
    ]
    first = max(LOWEST_ELL, instrument.lmin, _first_unfiltered(instrument))
    last = int(np.flatnonzero(np.abs(beams).min(axis=0) > _FAINTEST_BEAM).max(initial=0))
    end = _end_of_bins(footprint)
    last = min(last, end - 1)
    if options.edges is not None:
        edges = [edge for edge in options.edges if edge < end]
        edges += [end] * (options.edges[-1] >= end)
        if options.edges[-1] > end:
            warn(
                "bandpowers.edges: the last bin ends at ℓ = %d, and not at %d. Above that, the "
                "channels' own masks couple the signal to multipoles beyond lmax, where it is "
                "lost. Set the last edge to %d, or raise lmax.",
                *(end - 1, options.edges[-1] - 1, end),
            )
    elif options.bin_width is not None:
        edges = list(range(first, last + 2, options.bin_width))
    else:
        edges = [first]
        for edge in growing_edges(_DEFAULT_BINS, max(last, LOWEST_ELL)):
            if min(edge - edges[-1], last + 1 - edge) >= 2 * narrowest:
                edges.append(int(edge))
        edges.append(last + 1)
    widths = np.diff(edges)
    if len(widths) == 0 or widths.min() < narrowest:
        key = "edges" if options.bin_width is None else "bin_width"
        raise InputError(
            f"bandpowers.{key}: with these masks, a bin must be at least {narrowest} multipoles "
            f"wide, and lie within ℓ = {first} to {last}. "
            + (
                f"The one from ℓ = {edges[np.argmin(widths)]} has {widths.min()}. "
                if len(widths)
                else ""
            )
            + "Change the bins, or keep more sky."
        )
    return np.array(edges)


def _end_of_bins(footprint: Footprint) -> int:
    """The first multipole that a channel's own mask couples to those beyond lmax.

    The band limit lies between that mask and the weights, so no window describes the loss there.
    """
    instrument = footprint.instrument
    channels = (instrument.channels[at] for at in instrument.used)
    parts = {footprint.of_channel(channel.mask, channel.apodise_deg) for channel in channels}
    lobes = (
        main_lobe(power(masks.analysed(at_nside(part.mask, COARSE_NSIDE), 2 * COARSE_NSIDE)))
        for part in parts - {footprint}
        if part.mask is not None
    )
    return instrument.lmax + 1 - max(lobes, default=0)


def _first_unfiltered(instrument: Instrument) -> int:
    """Below this multipole, Fourier filters leave no mode in any channel."""
    filters = (instrument.channels[at].fourier_filter for at in instrument.used)
    return min(math.ceil(math.hypot(f.kx, f.ky)) if f and not f.refill_from else 0 for f in filters)


def observations_of(settings: WorkspaceSettings) -> dict[str, Observation]:
    """By spin."""
    return {spin: observation_of(each) for spin, each in settings.observation_settings.items()}


def signal_responses_of(
    settings: WorkspaceSettings, observations: Mapping[str, Observation]
) -> ChannelResponses | None:
    """To each map's signal. None if every channel gives all of it."""
    if not settings.seds:
        return None
    rows = []
    for name, field in settings.layout.maps.values():
        instrument = settings.observation_settings[spin_of(field)].instrument
        by_ell = responses_by_ell(settings.seds[name], instrument)
        rows.append(observations[spin_of(field)].responses(by_ell[None]))
    return ChannelResponses.stacked(rows)


def signal_paths_of(
    settings: WorkspaceSettings, observations: Mapping[str, Observation]
) -> tuple[dict[str, SignalPath], HealpixMap | None]:
    """Of each field, and the analysis mask. All masks have one nside."""
    fields = settings.layout.fields
    analysis = analysis_mask_of(settings.analysis_mask, settings.instrument)
    paths = {f: observations[spin_of(f)].signal_path(f, analysis is None) for f in fields}
    if seen := [path.mask for path in paths.values() if path.mask is not None]:
        least = healpix.lowest_nside(settings.instrument.lmax)
        nside = (analysis or seen[0]).nside
        mask, rotation = seen[0].regridded(max(nside, least)), paths[fields[0]].rotation
        paths = {f: replace(path, mask=mask, rotation=rotation) for f, path in paths.items()}
    return paths, analysis


def mode_coupling_of(
    settings: WorkspaceSettings,
    edges: IntArray,
    observations: Mapping[str, Observation] | None = None,
) -> ModeCoupling:
    """All that it knows of beams, masks, pixels and noise, it reads from the observations."""
    layout, observations = settings.layout, observations or observations_of(settings)
    paths, analysis = signal_paths_of(settings, observations)
    mask, rotation = paths[layout.fields[0]].mask, paths[layout.fields[0]].rotation
    if mask is not None:
        _warn_of_edges(mask, analysis, layout)
    coupling = make_mode_coupling(
        edges, settings.options.flat, settings.splits, layout, paths, analysis
    )
    if rotation is not None:
        coupling = _in_the_runs_frame(coupling, rotation)
    if not any(observation.noises for observation in observations.values()):
        return coupling
    noise = {
        spin: _noise_of(observation, coupling.window) for spin, observation in observations.items()
    }
    patterns, spectra = zip(*(noise[spin_of(f)] for _, f in layout.maps.values()), strict=True)
    return replace(coupling, noise_patterns=np.array(patterns), noise_spectra=np.array(spectra))


def _in_the_runs_frame(coupling: ModeCoupling, rotation: Rotation) -> ModeCoupling:
    """Its matrices have no frame, but its window meets the weights and the ILC maps."""
    if coupling.window is None or coupling.window_alm is None:
        return coupling
    return replace(
        coupling,
        window=coupling.window.rotated(rotation, coupling.window.nside),
        window_alm=rotation.of_alm(coupling.window_alm),
        own_window=coupling.window,
        to_own_frame=rotation.inverse.angles,
    )


def _warn_of_edges(first: HealpixMap, second: HealpixMap | None, layout: Layout) -> None:
    if second is None:
        if layout.fields != ["T"]:
            warn(
                "E and B are unreliable near the edge of mask, and all of it enters the "
                "bandpowers. Set bandpowers.apodise_deg."
            )
        return
    if masks.is_sharp(second):
        warn(
            "The analysis mask has sharp edges and acts on maps that are already masked, so the "
            "edges couple many multipoles. Raise bandpowers.apodise_deg."
        )
    if second.values[first.on(second.pixelisation) == 0].sum() > _STRAY * second.values.sum():
        warn("bandpowers.mask keeps sky that mask has removed. Make it lie inside mask.")


def _noise_of(observation: Observation, window: HealpixMap | None) -> tuple[Array, Array]:
    """Each channel's pattern under the squared window, averaged over cells, and its spectrum."""
    cells = min(healpix.lowest_nside(observation.lmax), CELL_NSIDE)
    square = window and window**2

    def averaged(pattern: Map | None) -> Array:
        product = joint_mask(observation.lmax, square, pattern)
        return np.ones(12 * cells**2) if product is None else product.on(Healpix(cells))

    distinct = {id(noise.pattern): noise.pattern for noise in observation.noises}
    known = {key: averaged(pattern) for key, pattern in distinct.items()}
    patterns = np.array([known[id(noise.pattern)] for noise in observation.noises])
    if any(noise.level_uk_arcmin for noise in observation.noises):
        return patterns, observation.noise_spectra()
    # Without levels, the channels count alike, and only splits tell how much noise there is.
    alike = [replace(noise, level_uk_arcmin=_TOKEN_LEVEL) for noise in observation.noises]
    return patterns, replace(observation, noises=alike).noise_spectra()
