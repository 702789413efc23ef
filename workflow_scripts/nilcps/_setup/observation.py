"""The observation that a config describes."""

import math
from functools import cache

import numpy as np

from nilcps._config.files import Mask
from nilcps._config.instrument import Depth, Errors
from nilcps._config.settings import ObservationSettings
from nilcps._setup.depths import NoisePattern, noise_pattern
from nilcps._setup.instrument import bands_of, beams_of, channel_beams
from nilcps._setup.masks import Footprint, read_mask
from nilcps._sky.beams import widened
from nilcps._sky.dipole import DipoleFit
from nilcps._sky.noise import Noise
from nilcps._sky.observation import Observation
from nilcps._sky.responses import Band
from nilcps._types import Array


def dipole_fit_of(footprint: Footprint, analysis_mask: Mask | None) -> DipoleFit:
    """On the sky that the bandpowers keep."""
    analysis = read_mask("bandpowers.mask", analysis_mask, footprint.instrument)
    return DipoleFit([mask for mask in (footprint.mask, analysis) if mask], footprint.inpainting)


def observation_of(
    settings: ObservationSettings, diagnostics: bool = True, footprint: Footprint | None = None
) -> Observation:
    """It reads the instrument's files once, for any number of components and skies."""
    instrument, footprint = settings.instrument, footprint or Footprint(settings.instrument)
    errors = [errors or Errors() for errors in settings.errors or [None] * len(instrument.channels)]
    bands = bands_of(instrument.channels)

    @cache
    def true_beams(lmax: int) -> Array:
        widest = max(1, *(error.beam_scale for error in errors))
        beams = channel_beams(instrument, math.ceil(widest * (lmax + 1)) - 1)
        for beam, error in zip(beams, errors, strict=True):
            if error.beam_scale != 1:
                beam[:] = widened(beam, error.beam_scale)
        return beams[:, : lmax + 1]

    @cache
    def pattern(maps: Depth) -> NoisePattern | None:
        return noise_pattern(maps, footprint)

    def noise(depth: Depth, band: Band) -> Noise:
        variance, smoothing = pattern(depth.pattern), depth.smoothed_fwhm_arcmin or 0
        level = depth.noise_uk_arcmin if variance is None else variance.level(depth, band)
        knee = depth.knee_ell or 0, depth.knee_slope or 0
        return Noise(level, *knee, variance.map if variance else None, smoothing)

    dipole = dipole_fit_of(footprint, settings.analysis_mask) if settings.remove_dipole else None
    return Observation(
        beams=beams_of(instrument),
        true_beams=true_beams,
        bands=[
            band.shifted(error.band_shift_ghz) for band, error in zip(bands, errors, strict=True)
        ],
        gains=np.array([error.gain for error in errors]),
        noises=list(map(noise, settings.depths, bands)),
        used=instrument.used,
        pixelisations=settings.pixelisations,
        are_observed=settings.are_observed,
        averaged=settings.averaged,
        mask=footprint.mask,
        inpainting=footprint.inpainting,
        dipole=dipole,
        reach=settings.reach,
        diagnostics=diagnostics,
    )
