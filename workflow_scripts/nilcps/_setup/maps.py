"""A user's map files, checked and brought to K_CMB."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from nilcps._config.sky import Channel, Component, CrossMap, Sed
from nilcps._errors import InputError
from nilcps._files import units
from nilcps._files.fits import SkyFile, read_sky
from nilcps._setup.instrument import bands_of
from nilcps._sky.beams import apply_mask, masked_field
from nilcps._sky.responses import Band
from nilcps._sphere import healpix
from nilcps._types import Array


def field_of(sky: SkyFile, lmax: int, mask: Array | None) -> Array:
    if sky.is_alm:
        return apply_mask(sky.values, mask, lmax)
    return masked_field(sky.values, mask, lmax)


def component_files(
    component: Component, channels: Sequence[Channel]
) -> list[tuple[Path, Channel | None]]:
    """Each file of a component, with the channel that observed it."""
    if component.maps is not None:
        return [(component.maps[channel.name], channel) for channel in channels]
    return [] if component.map is None else [(component.map, None)]


def read_component_map(
    component: Component, path: Path, channel: Channel | None, lmax: int, mask: Array | None
) -> SkyFile:
    """The values in their final unit, with zeros for the missing pixels under the mask."""
    sky = _read_checked(path, component.column, lmax, mask)
    declared = component.unit
    if isinstance(declared, dict):
        declared = declared.get(channel.name) if channel else None
    unit = units.settle_unit(path, sky.unit, declared)
    if channel is None:
        factor = own_unit_factor(path, unit, component.sed)
    else:
        factor = units.kelvin_per_unit(path, unit, bands_of([channel])[0])
    return replace(sky, values=factor * sky.values)


def read_cross_map(tracer: CrossMap, path: Path, lmax: int, mask: Array | None) -> SkyFile:
    """A thermodynamic temperature becomes K_CMB. Any other map keeps its own unit."""
    sky = _read_checked(path, tracer.column, lmax, mask)
    if tracer.unit is not None and units.parse_unit(tracer.unit) is None:
        return replace(sky, unit=tracer.unit)
    unit = units.settle_unit(path, sky.unit, tracer.unit)
    if unit is not None and unit.base in ("K", units.KELVIN):
        return replace(sky, values=unit.factor * sky.values, unit=units.KELVIN)
    pure = unit == units.Unit(units.DIMENSIONLESS)
    return replace(sky, unit=units.DIMENSIONLESS if pure else tracer.unit or sky.unit)


def own_unit_factor(source: object, unit: units.Unit | None, sed: Sed | None) -> float:
    """The factor from ``unit`` to the unit that a response multiplies."""
    dimensionless = unit == units.Unit(units.DIMENSIONLESS)
    if sed is not None and sed.type == "tsz":
        if unit is not None and not dimensionless:
            raise InputError(
                f"{source} is in {unit.base}, but sed: tsz needs Compton-y, which has no unit. "
                "Give a y map, or list one temperature map for each channel under maps."
            )
        return 1
    if sed is not None and sed.type == "list" and dimensionless:
        return 1
    band = Band(sed.reference_ghz) if sed and sed.reference_ghz else None
    return units.kelvin_per_unit(source, unit, band)


def _read_checked(path: Path, column: int | str | None, lmax: int, mask: Array | None) -> SkyFile:
    sky = read_sky(path, column or 0, alm_lmax=lmax)
    return sky if sky.is_alm else replace(sky, values=checked_pixels(path, sky.values, lmax, mask))


def checked_pixels(source: Path | str, pixels: Array, lmax: int, mask: Array | None) -> Array:
    """A map that supports ``lmax``, with zeros for the missing pixels that the mask hides."""
    nside = healpix.nside_of(pixels)
    if lmax > healpix.highest_lmax(nside):
        raise InputError(
            f"{source} has nside {nside}, which supports lmax ≤ {healpix.highest_lmax(nside)}, "
            f"not {lmax}. Lower lmax, or give a finer map."
        )
    missing = np.isnan(pixels)
    if not missing.any():
        return pixels
    if mask is not None:
        missing &= healpix.regrid(mask, nside) > 0
    if missing.any():
        where, cure = ("", "Add a") if mask is None else (" outside the mask", "Use a larger")
        raise InputError(
            f"{source} has {np.count_nonzero(missing)} UNSEEN or NaN pixels{where}. "
            f"{cure} mask that is 0 there, or inpaint them."
        )
    return np.nan_to_num(pixels)
