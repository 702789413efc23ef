"""The observation that a config describes."""

import math
from functools import cache

import numpy as np

from nilcps._config.instrument import Depth, Errors
from nilcps._config.views import Observing
from nilcps._setup.instrument import bands_of, beams_of, channel_beams
from nilcps._setup.masks import mask_of, noise_pattern, read_mask
from nilcps._sky.beams import widened
from nilcps._sky.dipole import DipoleFit
from nilcps._sky.noise import Noise
from nilcps._sky.observation import Observation
from nilcps._sphere.sampled import Map
from nilcps._types import Array


def observation_of(observing: Observing, diagnostics: bool = True) -> Observation:
    """It reads the instrument's files once, for any number of components and skies."""
    instrument, mask = observing.instrument, mask_of(observing.instrument)
    errors = [one or Errors() for one in observing.errors or [None] * len(instrument.channels)]
    bands = zip(bands_of(instrument.channels), errors, strict=True)

    @cache
    def true_beams(lmax: int) -> Array:
        widest = max(1, *(one.beam_scale for one in errors))
        beams = channel_beams(instrument, math.ceil(widest * (lmax + 1)) - 1)
        for beam, one in zip(beams, errors, strict=True):
            if one.beam_scale != 1:
                beam[:] = widened(beam, one.beam_scale)
        return beams[:, : lmax + 1]

    @cache
    def pattern(hits: Depth) -> Map | None:
        return noise_pattern(hits, mask)

    def noise(depth: Depth) -> Noise:
        maps = Depth(hits_map=depth.hits_map, variance_map=depth.variance_map)
        law = depth.noise_uk_arcmin, depth.knee_ell or 0, depth.knee_slope or 0
        return Noise(*law, pattern(maps), depth.smoothed_fwhm_arcmin or 0)

    dipole = None
    if observing.remove_dipole:
        analysis = read_mask("bandpowers.mask", observing.analysis_mask, instrument.lmax)
        dipole = DipoleFit([one for one in (mask, analysis) if one is not None])
    names = instrument.channel_names
    return Observation(
        beams=beams_of(instrument),
        true_beams=true_beams,
        bands=[band.shifted(one.band_shift_ghz) for band, one in bands],
        gains=np.array([one.gain for one in errors]),
        noises=[noise(depth) for depth in observing.depths],
        used=[at for at, name in enumerate(names) if name not in instrument.unused],
        pixelisations=observing.pixelisations,
        are_observed=observing.are_observed,
        averaged=observing.averaged,
        mask=mask,
        dipole=dipole,
        reach=observing.reach,
        diagnostics=diagnostics,
    )
