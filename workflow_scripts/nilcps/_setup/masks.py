"""Masks and other maps that describe the survey, checked."""

import logging
import math

import ducc0
import numpy as np

from nilcps._config.files import FileOptions, MapFile, Mask, VarianceMap
from nilcps._config.instrument import Depth
from nilcps._config.views import AnalysisMask, Instrument
from nilcps._errors import InputError
from nilcps._files import units
from nilcps._files.columns import stokes_of
from nilcps._files.memory import InMemory, Input
from nilcps._files.request import Request, SkyFile
from nilcps._sky.noise import KELVIN_RADIAN
from nilcps._sphere import healpix
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.sampled import Map, apodised
from nilcps._types import Array

# Smoothing and band limits leave a mask this far outside 0 to 1, and the first is worth a word.
_NOTICEABLE_OVERSHOOT = 0.01
_LARGEST_OVERSHOOT = 0.15
_FRAMES = {"galactic": "Galactic", "equatorial": "equatorial", "ecliptic": "ecliptic"}

_log = logging.getLogger(__name__)


def read_file(
    source: Input, options: FileOptions, polarised: bool = False, alm_lmax: int | None = None
) -> SkyFile:
    from nilcps._files.sky_files import read_sky  # Jobs that read no FITS file skip astropy.

    frame = _FRAMES.get(options.frame or "")
    return read_sky(source, Request(options.column, polarised, options.ordering, frame, alm_lmax))


def _read_map(key: str, source: Input, options: FileOptions) -> tuple[Map, str]:
    """With its unit. Missing pixels are 0."""
    sky = read_file(source, options)
    assert sky.pixelisation is not None, "a_ℓm are refused without alm_lmax"
    if options.column is None and len(sky.names) > 1:
        used = sky.names[0] if stokes_of(sky.names[0]) in (None, "I") else "I"
        _log.warning(
            "%s: %s has the columns %s, and %s is used. Set column to choose.",
            *(key, source, ", ".join(sky.names), used),
        )
    return Map(np.nan_to_num(sky.values, copy=False), sky.pixelisation), sky.unit


def read_mask(key: str, section: Mask | None, lmax: int) -> Map | None:
    if section is None:
        return None
    mask = (
        _shape(section, lmax) if section.file is None else _read_map(key, section.file, section)[0]
    )
    name = key if section.file is None else f"{key}: {section.file}"
    low, high = mask.values.min(), mask.values.max()
    overshoot = max(-low, high - 1)
    if overshoot > _LARGEST_OVERSHOOT or high <= 0:
        problem = "is empty" if low == high == 0 else f"runs from {low:g} to {high:g}"
        raise InputError(
            f"{name} {problem}. "
            "Give a map that is 0 where the sky is masked and up to 1 where it is kept."
        )
    if overshoot > _NOTICEABLE_OVERSHOOT:
        _log.warning("%s runs from %.3g to %.3g, and is clipped to 0 and 1.", name, low, high)
    return Map(np.clip(mask.values, 0, 1, out=mask.values), mask.pixelisation)


def _shape(section: Mask, lmax: int) -> Map:
    pixelisation = Healpix(healpix.lowest_nside(3 * lmax // 2 - 1))
    points = ducc0.healpix.Healpix_Base(pixelisation.nside, "RING").pix2vec(
        np.arange(pixelisation.size)
    )
    kept = np.abs(points[:, 2]) >= math.sin(math.radians(section.latitude_cut_deg or 0))
    if section.cap_radius_deg is not None:
        longitude, latitude = section.cap_centre_deg or (0, 90)
        centre = ducc0.healpix.ang2vec(np.radians([90.0 - latitude, longitude]))
        kept &= points @ centre >= math.cos(math.radians(section.cap_radius_deg))
    return Map(kept.astype(np.float64), pixelisation)


def mask_of(instrument: Instrument) -> Map | None:
    """The mask of the input maps."""
    mask = read_mask("mask", instrument.mask, instrument.lmax)
    if mask is None or not instrument.binary_mask or np.isin(mask.values, (0, 1)).all():
        return mask
    _log.warning("mask: pyilc knows no apodisation, so every value above 0 counts as 1.")
    return Map(np.ceil(mask.values), mask.pixelisation)


def analysis_mask_of(section: AnalysisMask, instrument: Instrument, nside: int = 0) -> Array | None:
    """In HEALPix, at ``nside``, or else as fine as the masks and the run's maps."""
    own = read_mask("bandpowers.mask", section.mask, instrument.lmax)
    if own is None and not section.apodise_deg:
        return None
    found = [mask.in_healpix() for mask in (mask_of(instrument), own) if mask is not None]
    mask = healpix.regrid(found[-1], nside or max(section.nside, *map(healpix.nside_of, found)))
    return apodised(np.ceil(mask) if own is None else mask, section.apodise_deg)


def product_of(*masks: Map | None) -> Array | None:
    """In HEALPix, at the finest of their resolutions."""
    maps = [mask.in_healpix() for mask in masks if mask is not None]
    if not maps:
        return None
    nside = max(map(healpix.nside_of, maps))
    return np.prod([healpix.regrid(pixels, nside) for pixels in maps], axis=0)


def without_gaps(source: object, sky: Map, mask: Map | None) -> Map:
    """Zeros for the missing pixels, which the mask must hide, as it must what a cut map lacks."""
    missing = np.isnan(np.atleast_2d(sky.values)).any(axis=0)
    cure = "Add a" if mask is None else "Use a larger"
    if not sky.pixelisation.covers_the_sky:
        footprint = Map(np.ones(sky.pixelisation.size), sky.pixelisation)
        if mask is None or np.any((mask.values > 0) & (footprint.on(mask.pixelisation) == 0)):
            raise InputError(f"{source} covers part of the sky. {cure} mask that is 0 outside it.")
    if not missing.any():
        return sky
    if mask is not None:
        missing &= mask.on(sky.pixelisation) > 0
    if missing.any():
        raise InputError(
            f"{source} has {np.count_nonzero(missing)} UNSEEN or NaN pixels"
            f"{'' if mask is None else ' outside the mask'}, counting BAD_DATA and values that "
            f"no sky has. {cure} mask that is 0 there, or inpaint them."
        )
    return Map(np.nan_to_num(sky.values), sky.pixelisation)


def regions_of(section: MapFile | None, mask: Map | None) -> Array | None:
    if section is None:
        return None
    sky = read_file(section.file, section)
    assert sky.pixelisation is not None, "a_ℓm are refused without alm_lmax"
    labels = without_gaps(section.file, Map(sky.values, sky.pixelisation), mask).in_healpix()
    if np.any(labels != np.round(labels)):
        raise InputError(
            f"ilc.regions: {section.file} is not a label map. "
            "Give each region's pixels one integer."
        )
    return labels


def noise_pattern(depth: Depth, mask: Map | None) -> Map | None:
    """What multiplies the square of ``noise_uk_arcmin`` at each place."""
    section = depth.variance_map or depth.hits_map
    if section is None:
        return None
    key = "hits_map" if depth.variance_map is None else "variance_map"
    found, unit = _read_map(key, section.file, section)
    seen = found.values > 0
    unseen = Map(np.where(seen, 1, np.nan), found.pixelisation)
    try:
        without_gaps(section.file, unseen, mask)
    except InputError:
        raise InputError(
            f"{key}: {section.file} is not positive everywhere outside the mask. "
            "Mask the sky that was not observed."
        ) from None
    pattern = np.zeros(len(seen))
    areas = found.pixelisation.areas()[seen]
    if isinstance(section, VarianceMap):
        settled = units.settle_unit(section.file, units.root_of(unit), section.unit)
        if settled is None and isinstance(section.file, InMemory):
            settled = units.Unit(units.KELVIN)
        kelvin = units.kelvin_per_unit(section.file, settled, None)
        pattern[seen] = found.values[seen] * areas * (kelvin / KELVIN_RADIAN) ** 2
    else:
        density = found.values[seen] / areas
        pattern[seen] = np.average(density, weights=areas) / density
    return Map(pattern, found.pixelisation)
