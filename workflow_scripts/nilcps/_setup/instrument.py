"""Bands, beams, responses and the mask of an instrument."""

from collections.abc import Sequence

import numpy as np

from nilcps._config.sky import Channel, MapFile, Sed
from nilcps._config.views import Instrument
from nilcps._errors import InputError
from nilcps._files import curves
from nilcps._sky import responses
from nilcps._sky.beams import Beams, gaussian_beam, sharpest
from nilcps._sky.responses import Band, Spectrum
from nilcps._types import Array


def bands_of(channels: Sequence[Channel]) -> list[Band]:
    return [
        Band(
            channel.frequency_ghz,
            None
            if channel.bandpass_file is None
            else curves.read_bandpass(channel.bandpass_file, channel.frequency_ghz),
        )
        for channel in channels
    ]


def beams_of(instrument: Instrument) -> Beams:
    lmax = instrument.lmax
    channels = np.array(
        [
            gaussian_beam(channel.beam_fwhm_arcmin or 0, lmax)
            if channel.beam_file is None
            else curves.read_beam(channel.beam_file, lmax)
            for channel in instrument.channels
        ]
    )
    if instrument.beam_fwhm_arcmin is None:
        return Beams(channels, channels[sharpest(channels)])
    return Beams(channels, gaussian_beam(instrument.beam_fwhm_arcmin, lmax))


def response_of(sed: Sed, bands: Sequence[Band]) -> Array:
    """g_i in K_CMB per unit of the component's map."""
    if sed.values is not None:
        return np.array(sed.values)
    spectrum = _spectrum(sed)
    with np.errstate(all="ignore"):
        response = np.array([band.response(spectrum) for band in bands])
    if not np.all(np.isfinite(response)):
        raise InputError(
            f"sed: a {sed.type} response is not finite in K_CMB at these frequencies. "
            "Check that they are in GHz."
        )
    return response


def _spectrum(sed: Sed) -> Spectrum:
    if sed.beta is None or sed.reference_ghz is None:
        return responses.tsz if sed.type == "tsz" else responses.cmb
    if sed.temperature_k is None:
        spectrum = responses.power_law(sed.beta, sed.reference_ghz)
    else:
        spectrum = responses.modified_blackbody(sed.beta, sed.temperature_k, sed.reference_ghz)
        if sed.moment == "temperature":
            return responses.temperature_moment(spectrum, sed.temperature_k)
    return responses.beta_moment(spectrum, sed.reference_ghz) if sed.moment else spectrum


def mask_of(source: MapFile | None) -> Array | None:
    if source is None:
        return None
    from nilcps._files.fits import read_sky  # Jobs that read no FITS file skip astropy.

    return checked_mask(f"mask: {source.file}", read_sky(source.file, source.column).values)


def checked_mask(name: str, pixels: Array) -> Array:
    """Missing pixels count as masked."""
    mask = np.nan_to_num(pixels)
    # Apodising leaves values a rounding error outside the range.
    if mask.min() < -1e-6 or mask.max() > 1 + 1e-6 or mask.max() <= 0:
        raise InputError(
            f"{name} runs from {mask.min():g} to {mask.max():g}. "
            "Give a map that is 0 where the sky is masked and up to 1 where it is kept."
        )
    return np.clip(mask, 0, 1)
