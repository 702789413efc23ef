"""Bands, beams and responses of an instrument."""

import math
from collections.abc import Sequence

import numpy as np

from nilcps._config.files import as_tuple
from nilcps._config.instrument import Optics
from nilcps._config.settings import Instrument
from nilcps._config.sky import Sed
from nilcps._errors import InputError
from nilcps._files.bandpasses import TabulatedBandpass, read_bandpass
from nilcps._files.beams import TabulatedBeam, read_beam
from nilcps._files.transfer_functions import TabulatedTransfer, read_transfer
from nilcps._sky import responses
from nilcps._sky.beams import FAINTEST_TRANSFER, Beams, gaussian_beam, sharpest, taper, transfer
from nilcps._sky.chromatic_beams import LONGEST_STRETCH, band_averaged_beam
from nilcps._sky.responses import Band, Spectrum
from nilcps._types import Array


def bandpass_of(channel: Optics) -> TabulatedBandpass | None:
    if channel.bandpass_file is None:
        return None
    columns, convention = as_tuple(channel.bandpass_column), channel.bandpass_convention
    return read_bandpass(
        channel.bandpass_file, channel.frequency_ghz, channel.bandpass_hdu, columns, convention
    )


def bands_of(channels: Sequence[Optics]) -> list[Band]:
    tables = map(bandpass_of, channels)
    return [
        Band(channel.frequency_ghz, table.values if table else None)
        for channel, table in zip(channels, tables, strict=True)
    ]


def beam_table_of(channel: Optics, instrument: Instrument) -> TabulatedBeam | None:
    if channel.beam_file is None:
        return None
    return read_beam(
        channel.beam_file,
        instrument.lmax,
        instrument.polarised,
        channel.frequency_ghz,
        channel.beam_hdu,
        channel.beam_column,
        channel.normalise_beam,
    )


def channel_beams(
    instrument: Instrument, lmax: int, sed: Sed | None = None, bands: Sequence[Band] = ()
) -> Array:
    """Shape (channel, ℓ). Where ``lmax`` is beyond a table, the beam falls on as a Gaussian.

    A chromatic beam is that of ``sed``, or else the CMB's. ``bands`` replace the channels' own.
    """

    def in_band(at: int, channel: Optics) -> Array:
        if (colour := channel.beam_chromaticity) is None:
            return beam(channel, lmax)
        at_reference = beam(channel, math.ceil(LONGEST_STRETCH * lmax))
        band = bands[at] if bands else bands_of([channel])[0]
        spectrum = responses.cmb if sed is None or sed.values is not None else _spectrum(sed)
        law = colour.alpha, colour.reference_ghz
        return band_averaged_beam(at_reference, *law, band, spectrum, lmax)

    def beam(channel: Optics, lmax: int) -> Array:
        if (beam_table := beam_table_of(channel, instrument)) is None:
            return gaussian_beam(channel.beam_fwhm_arcmin or 0, lmax)
        table = beam_table.values[: lmax + 1]
        beyond = np.arange(len(table), lmax + 1) / (len(table) - 1)
        return np.append(table, table[0] * np.clip(table[-1] / table[0], 0, 1) ** (beyond**2))

    return np.array([in_band(*each) for each in enumerate(instrument.channels)])


def transfer_table_of(channel: Optics, instrument: Instrument) -> TabulatedTransfer | None:
    if channel.transfer_file is None:
        return None
    lmax, polarised = instrument.lmax, instrument.polarised
    return read_transfer(channel.transfer_file, lmax, polarised, channel.transfer_column)


def transfer_functions(instrument: Instrument, lmax: int) -> Array:
    """Shape (channel, ℓ). Beyond its table, each keeps its last value."""
    tables = (transfer_table_of(channel, instrument) for channel in instrument.channels)
    return np.array([np.ones(lmax + 1) if t is None else t.up_to(lmax) for t in tables])


def common_beam(instrument: Instrument) -> Array:
    """Without the taper."""
    if instrument.beam_fwhm_arcmin is not None:
        return gaussian_beam(instrument.beam_fwhm_arcmin, instrument.lmax)
    used = channel_beams(instrument, instrument.lmax)[instrument.used]
    return used[sharpest(used)]


def beams_of(instrument: Instrument) -> Beams:
    lmax = instrument.lmax
    channels = channel_beams(instrument, lmax)
    common = common_beam(instrument) * taper(lmax, instrument.taper_width, instrument.lmin)
    if not any(channel.transfer_file for channel in instrument.channels):
        return Beams(channels, common)
    transfers = transfer_functions(instrument, lmax)
    best = transfers[instrument.used].max(axis=0)
    # What no channel has stays missing from the ILC maps, and their beam says so.
    kept = np.minimum(best / FAINTEST_TRANSFER, 1)
    passed = np.divide(transfers, kept, out=np.ones_like(transfers), where=common * kept != 0)
    return Beams(channels * transfers, common * kept, passed, channels * best)


def channel_responses(sed: Sed, bands: Sequence[Band]) -> Array:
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


def responses_by_ell(sed: Sed, instrument: Instrument) -> Array:
    """g_i(ℓ) in maps whose beams are the CMB's, with shape (channel, ℓ)."""
    lmax, response = instrument.lmax, channel_responses(sed, bands_of(instrument.channels))
    colours = np.ones((len(response), lmax + 1))
    chromatic = [at for at, channel in enumerate(instrument.channels) if channel.beam_chromaticity]
    if chromatic:
        ratios = transfer(channel_beams(instrument, lmax), channel_beams(instrument, lmax, sed))
        colours[chromatic] = ratios[chromatic]
    return response[:, None] * colours


def _spectrum(sed: Sed) -> Spectrum:
    if sed.electron_kev is not None:
        is_whole = sed.type == "tsz"
        of_electrons = responses.relativistic_tsz if is_whole else responses.relativistic_correction
        return of_electrons(sed.electron_kev)
    if sed.reference_ghz is None:
        return {"cmb": responses.cmb, "tsz": responses.tsz, "mu": responses.mu_distortion}[sed.type]
    if sed.beta is None:
        assert sed.temperature_k is not None, "the config requires it of free-free"
        return responses.free_free(sed.temperature_k, sed.reference_ghz)
    in_beta, in_temperature = sed.orders
    if sed.temperature_k is None:
        spectrum = responses.power_law(sed.beta, sed.reference_ghz)
    else:
        spectrum = responses.modified_blackbody(sed.beta, sed.temperature_k, sed.reference_ghz)
        if in_temperature:
            spectrum = responses.temperature_moment(spectrum, sed.temperature_k, in_temperature)
    return responses.beta_moment(spectrum, sed.reference_ghz, in_beta) if in_beta else spectrum
