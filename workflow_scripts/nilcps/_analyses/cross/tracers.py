"""Another survey's map, checked and in its unit."""

from nilcps._analyses.cross.config import CrossMap
from nilcps._files import units
from nilcps._setup.maps import CheckedSky, read_checked
from nilcps._setup.masks import Footprint


def read_cross_map(tracer: CrossMap, footprint: Footprint) -> CheckedSky:
    """In K_CMB if it is a thermodynamic temperature, and else in its own unit."""
    assert tracer.map is not None, "the others are components"
    section, lmax = tracer.map.within(tracer), footprint.instrument.lmax
    sky = read_checked(section, False, lmax, footprint, is_filled=False)
    sky.require_reach(lmax)
    stated = section.unit or sky.file_map.unit
    if units.parse_unit(stated) is None:
        return sky.converted(1, stated)
    override = bool(section.override_unit)
    unit = units.settle_unit(sky.file_map.files, sky.file_map.unit, section.unit, override)
    if unit is not None and unit.base in ("K", units.KELVIN):
        return sky.converted(unit.factor, str(unit))
    return sky.converted(1, units.DIMENSIONLESS if units.is_dimensionless(stated) else stated)
