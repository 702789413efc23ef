"""The observation that a config describes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from nilcps._config.files import Mask
from nilcps._config.instrument import Depth, Errors, Optics
from nilcps._config.settings import ObservationSettings
from nilcps._config.sky import Sed
from nilcps._setup.depths import NoisePattern, noise_pattern
from nilcps._setup.instrument import bands_of, beams_of, channel_beams, transfer_functions
from nilcps._setup.masks import Footprint, read_mask
from nilcps._sky.beams import Beams, widened
from nilcps._sky.cuts import Cuts
from nilcps._sky.dipole import DipoleFit
from nilcps._sky.fourier_filter import FourierFilter, refill_share
from nilcps._sky.noise import Noise
from nilcps._sky.observation import Observation
from nilcps._sky.responses import Band
from nilcps._types import Array


def dipole_fit_of(footprint: Footprint, analysis_mask: Mask | None) -> DipoleFit:
    """On the sky that the bandpowers keep."""
    analysis = read_mask("bandpowers.mask", analysis_mask, footprint.instrument)
    return DipoleFit([mask for mask in (footprint.mask, analysis) if mask], footprint.inpainting)


def _errors_of(settings: ObservationSettings) -> list[Errors]:
    given = settings.errors or [None] * len(settings.instrument.channels)
    return [errors or Errors() for errors in given]


def true_beams_of(
    settings: ObservationSettings, bands: Sequence[Band], sed: Sed | None = None
) -> Callable[[int], Array]:
    """`Observation.true_beams` for a sky of this spectrum, or else the CMB's, in these bands."""
    instrument, errors = settings.instrument, _errors_of(settings)

    @cache
    def true_beams(lmax: int) -> Array:
        widest = max(1, *(error.beam_scale for error in errors))
        beams = channel_beams(instrument, math.ceil(widest * (lmax + 1)) - 1, sed, bands)
        for beam, error in zip(beams, errors, strict=True):
            if error.beam_scale != 1:
                beam[:] = widened(beam, error.beam_scale)
        return beams[:, : lmax + 1] * transfer_functions(instrument, lmax)

    return true_beams


def _fourier_filters_of(settings: ObservationSettings, beams: Beams) -> dict[int, FourierFilter]:
    """By channel. All refills end together, or the CMB would not cancel between the channels."""
    instrument, filters, refill = settings.instrument, {}, np.ones(beams.lmax + 1)
    for at in instrument.used:
        if (section := instrument.channels[at].fourier_filter) is None:
            continue
        source = None
        if section.refill_from is not None:
            source = instrument.channel_names.index(section.refill_from)
            reach = (settings.pixelisations[source] or instrument).lmax
            pair = beams.of_the_signal[at], beams.channels[source]
            refill = np.minimum(refill, refill_share(*pair, section.refill_lmax, reach))
        filters[at] = FourierFilter(section.kx, section.ky, source)
    return {at: replace(each, refill=refill) for at, each in filters.items()}


def observation_of(
    settings: ObservationSettings, diagnostics: bool = True, footprint: Footprint | None = None
) -> Observation:
    """It reads the instrument's files once, for any number of components and skies."""
    instrument, footprint = settings.instrument, footprint or Footprint(settings.instrument)
    errors, bands, beams = _errors_of(settings), bands_of(instrument.channels), beams_of(instrument)
    true_bands = [b.shifted(error.band_shift_ghz) for b, error in zip(bands, errors, strict=True)]

    @cache
    def pattern(maps: Depth) -> NoisePattern | None:
        return noise_pattern(maps, footprint)

    def noise(depth: Depth, band: Band) -> Noise:
        variance, smoothing = pattern(depth.pattern), depth.smoothed_fwhm_arcmin or 0
        level = depth.noise_uk_arcmin if variance is None else variance.level(depth, band)
        knee = depth.knee_ell or 0, depth.knee_slope or 0
        return Noise(level, *knee, variance.map if variance else None, smoothing)

    dipole = dipole_fit_of(footprint, settings.analysis_mask) if settings.remove_dipole else None
    common = Cuts(footprint.mask, footprint.inpainting, dipole)
    filters = _fourier_filters_of(settings, beams)

    @cache
    def within(seen: Footprint) -> Cuts:
        if seen is footprint:
            return common
        return Cuts(seen.mask, seen.inpainting, dipole and dipole_fit_of(seen, None))

    def cuts_of(at: int, channel: Optics) -> Cuts:
        cuts = within(footprint.of_channel(channel.mask, channel.apodise_deg))
        return replace(cuts, fourier_filter=filters[at]) if at in filters else cuts

    return Observation(
        beams=beams,
        true_beams=true_beams_of(settings, true_bands),
        bands=true_bands,
        gains=np.array([error.gain for error in errors]),
        noises=list(map(noise, settings.depths, bands)),
        used=instrument.used,
        pixelisations=settings.pixelisations,
        are_observed=settings.are_observed,
        averaged=settings.averaged,
        common=common,
        cuts=[cuts_of(*each) for each in enumerate(instrument.channels)],
        reach=settings.reach,
        diagnostics=diagnostics,
    )
