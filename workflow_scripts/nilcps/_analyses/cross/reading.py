"""A tracer's files: its map or its a_ℓm, the sky that it covers, its beam and its n(z)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nilcps._analyses.cross.config import CrossMap, TracerSource
from nilcps._analyses.cross.settings import TracerSettings
from nilcps._config.base import for_realisation
from nilcps._config.settings import Instrument
from nilcps._errors import InputError
from nilcps._files import units
from nilcps._files.beams import read_beam
from nilcps._files.maps.request import FileMap
from nilcps._files.tables import read_tables
from nilcps._setup.masks import as_placed, read_mask, request_of
from nilcps._sky.beams import gaussian_beam
from nilcps._sphere.frames import Rotation, rotated
from nilcps._sphere.harmonics import fit_length, modes, power
from nilcps._sphere.healpix_map import in_healpix
from nilcps._sphere.sampled import Map, Pixelisation
from nilcps._types import Array

# A mask brings down power from beyond lmax, so a_ℓm are read to this multiple of it.
_BEYOND_LMAX = 1.5
_REDSHIFT = r"z|redshift|z_?mid(dle)?|z_?cent(re|er)|z_?mean"
_NOT_COUNTS = r"z_?(low?|min|high|hi|max)"


@dataclass(frozen=True)
class TracerMap:
    content: Map | Array
    """Pixels with zeros for the missing ones, or a_ℓm in the run's frame. Shear has two rows."""
    seen: Map | None
    """1 in the pixels that it has, unless those are the whole sky."""
    passed: Array
    """Its beam and its pixel window, and 0 at the multipoles that it lacks."""
    file_map: FileMap
    """How it was read, without the values."""


def read_tracer_map(source: TracerSource, spin: int, instrument: Instrument) -> TracerMap:
    """In K_CMB if it is a thermodynamic temperature, and else in its own unit."""
    from nilcps._files.maps.skies import read_shear, read_sky  # They load astropy.

    assert source.map is not None, "the others are catalogues"
    section, lmax = source.map.within(source).numbered(0), instrument.lmax
    request = request_of(section.file, section, round(_BEYOND_LMAX * lmax))
    file_map = (read_shear if spin else read_sky)(replace(request, keeps_gaps=True))
    factor, unit = _unit(file_map, section.unit, bool(section.override_unit))
    values = file_map.values * factor * np.array(source.signs or [1])[:, None]
    file_map, passed = replace(file_map, values=np.empty(0), unit=unit), _beam(source, lmax)
    if file_map.grid is None:
        if section.pixel_window or source.signs:
            raise InputError(
                f"{file_map.files} holds a_ℓm, which have no pixels. Remove pixel_window and "
                "signs, and put any window that they carry into beam_file."
            )
        has_power = _multipoles_of(file_map.files, values)
        alm = np.where(np.repeat(has_power, modes(len(has_power) - 1)), values, 0)
        alm = rotated(alm, Rotation.between(file_map.frame, instrument.frame))
        return TracerMap(alm, None, passed * fit_length(has_power, lmax + 1), file_map)
    is_seen, reach = ~np.isnan(values).any(axis=0), min(file_map.grid.lmax, lmax)
    if not is_seen.any():
        raise InputError(f"{file_map.files} has only UNSEEN or NaN pixels. Check its column.")
    pixels = as_placed(file_map, np.where(is_seen, values, 0), instrument.frame)
    window = file_map.grid.window(reach) if section.pixel_window else np.ones(reach + 1)
    is_whole = file_map.grid.covers_the_sky and is_seen.all()
    seen = None if is_whole else Map(is_seen.astype(np.float64), pixels.pixelisation)
    return TracerMap(pixels, seen, passed * fit_length(window, lmax + 1), file_map)


def _unit(file_map: FileMap, declared: str | None, override: bool) -> tuple[float, str]:
    stated = declared or file_map.unit
    if units.parse_unit(stated) is None:
        return 1, stated
    unit = units.settle_unit(file_map.files, file_map.unit, declared, override)
    if unit is not None and unit.base in ("K", units.KELVIN):
        return unit.factor, str(unit)
    return 1, units.DIMENSIONLESS if units.is_dimensionless(stated) else stated


def _multipoles_of(source: str, alm: Array) -> Array:
    """1 from the first to the last that is finite and not 0. Lensing a_ℓm lack the others."""
    spectrum = power(alm).sum(axis=0)
    (known,) = np.nonzero(spectrum > 0)
    inside = np.zeros(len(spectrum))
    if len(known):
        inside[known[0] : known[-1] + 1] = 1
    # The monopole and the dipole are never measured, so either may be missing.
    inside[:2] *= np.isfinite(spectrum[:2])
    if not len(known) or np.isnan(spectrum[inside > 0]).any():
        raise InputError(
            f"{source} holds a_ℓm that are all 0, or not finite amid others that are. Compute "
            "them again."
        )
    return inside


def _beam(source: TracerSource, lmax: int) -> Array:
    if source.beam_file is None:
        return gaussian_beam(source.beam_fwhm_arcmin or 0, lmax)
    # A table may end early, and the tracer's bins then end with it.
    table = read_beam(source.beam_file, 2, column=source.beam_column)
    return fit_length(table.values, lmax + 1)


def completeness_of(source: TracerSource, instrument: Instrument) -> Map | None:
    return read_mask("cross_maps.completeness", source.completeness, instrument)


def masks_of(settings: TracerSettings) -> list[Map]:
    """Its own mask and, for the model's form, the sky that the data's form covers."""
    instrument, observed = settings.observation.instrument, settings.observed
    masks = [read_mask(f"cross_maps.mask of {settings.name}", settings.mask, instrument)]
    if observed is not None and observed.map is not None:
        masks.append(read_tracer_map(observed, settings.spin, instrument).seen)
    elif observed is not None:
        masks.append(completeness_of(observed, instrument))
    return [mask for mask in masks if mask is not None]


def window_of(masks: list[Map], pixels: Pixelisation, settings: TracerSettings) -> Map | None:
    """Their product in these pixels, with the taper."""
    if not masks:
        return None
    values = math.prod((mask.on(pixels) for mask in masks), start=np.ones(pixels.size))
    if settings.apodise_deg:
        seen = in_healpix(Map(values, pixels), settings.lmax)
        taper = seen.with_values(np.ceil(seen.values)).apodised(settings.apodise_deg)
        values = values * replace(taper, is_tapered=True).on(pixels)
    return Map(values, pixels, is_tapered=bool(np.any((values > 0) & (values < 1))))


def read_redshifts(tracer: CrossMap) -> Array | None:
    """The rows z and n(z)."""
    if tracer.redshift_file is None:
        return None
    source = for_realisation(tracer.redshift_file, 0)
    tables = read_tables(source)
    # DES keeps the lenses' and the sources' beside its correlation functions.
    named = [table for table in tables if table.find(_REDSHIFT) is not None] or tables
    wanted = "source" if tracer.spin else "lens"
    named = [table for table in named if wanted in table.name.lower()] or named
    table = named[0]
    along = table.find(_REDSHIFT) or 0
    offered = [at for at in table.beside(along) if at not in table.find_all(_NOT_COUNTS)]
    if len(named) > 1 or len(table.columns) < 2:
        raise InputError(f"{source} is not one table of z and n(z). Give such a table.")
    if tracer.redshift_column is not None:
        offered = [table.index(source, tracer.redshift_column, along)]
    if len(offered) != 1:
        raise InputError(
            f"{source} has several distributions: {table.listed(offered)}. Set redshift_column."
        )
    redshifts, counts = (table.finite(source, at) for at in (along, *offered))
    if np.any(np.diff(redshifts) <= 0) or redshifts[0] < 0 or counts.sum() <= 0:
        raise InputError(f"{source} must have redshifts that rise from 0 or more, and then n(z).")
    return np.array([redshifts, counts])
