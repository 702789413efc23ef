"""A user's sky files, checked and brought to K_CMB."""

from dataclasses import dataclass, replace

import numpy as np

from nilcps._config.instrument import Optics
from nilcps._config.sky import Component, CrossMap, Sed
from nilcps._errors import InputError
from nilcps._files import units
from nilcps._files.memory import InMemory, Input
from nilcps._files.request import SkyFile
from nilcps._setup.instrument import bands_of
from nilcps._setup.masks import read_file, without_gaps
from nilcps._sky.observation import Observation
from nilcps._sky.responses import Band
from nilcps._sphere.harmonics import lmax_of
from nilcps._sphere.sampled import Map
from nilcps._types import Array


@dataclass(frozen=True)
class CheckedSky(SkyFile):
    """A `SkyFile` with one row or two, and zeros for the missing pixels under the mask."""

    is_whole: bool = True
    """Whether it is known on the whole sky."""

    @property
    def reach(self) -> int:
        return lmax_of(self.values) if self.pixelisation is None else self.pixelisation.lmax

    def require_reach(self, source: Input, lmax: int) -> None:
        if self.reach < lmax and self.pixelisation is None:
            raise InputError(f"{source} ends at ℓ = {self.reach}, below lmax = {lmax}. Lower lmax.")
        if self.reach < lmax and self.pixelisation is not None:
            raise InputError(
                f"{source} has {self.pixelisation.resolution}, which supports lmax ≤ {self.reach}, "
                f"not {lmax}. Lower lmax, or give a finer map."
            )

    def prepared(self, observation: Observation, channel: int, averaged: bool) -> Array:
        if self.pixelisation is None:
            return observation.prepare_fields(self.values, channel)
        return observation.prepare(Map(self.values, self.pixelisation), averaged)


def read_checked(
    source: Input, options: Component | CrossMap, polarised: bool, lmax: int, mask: Map | None
) -> CheckedSky:
    sky = read_file(source, options, polarised, lmax)
    values, is_whole = np.atleast_2d(sky.values), True
    if sky.pixelisation is not None:
        is_whole = sky.pixelisation.covers_the_sky and not np.isnan(values).any()
        values = without_gaps(source, Map(values, sky.pixelisation), mask).values
    elif options.pixel_window:
        raise InputError(
            f"{source} holds a_ℓm, which have no pixels. Remove pixel_window, and put any window "
            "that they carry into beam_file."
        )
    return CheckedSky(values, sky.pixelisation, sky.unit, sky.frame, sky.names, is_whole)


def read_component_map(
    component: Component,
    source: Input,
    channel: Optics | None,
    polarised: bool,
    lmax: int,
    mask: Map | None,
    reach: int = 0,
) -> CheckedSky:
    """In its final unit. A channel's map may end below ``lmax``, and then serves fewer scales."""
    sky = read_checked(source, component, polarised, max(lmax, reach), mask)
    declared = component.unit
    if isinstance(declared, dict):
        declared = declared.get(channel.name) if channel else None
    override = component.override_unit and declared is not None
    unit = units.settle_unit(source, sky.unit, declared, override)
    if channel is None:
        sky.require_reach(source, lmax)
    if unit is None and isinstance(source, InMemory):
        return sky
    if channel is None:
        factor = own_unit_factor(source, unit, component.sed)
    else:
        factor = units.kelvin_per_unit(source, unit, bands_of([channel])[0])
    return replace(sky, values=factor * sky.values)


def read_cross_map(tracer: CrossMap, source: Input, lmax: int, mask: Map | None) -> CheckedSky:
    """A thermodynamic temperature becomes K_CMB. Any other map keeps its own unit."""
    sky = read_checked(source, tracer, False, lmax, mask)
    sky.require_reach(source, lmax)
    stated = sky.unit if tracer.unit is None else tracer.unit
    if units.parse_unit(stated) is None:
        return replace(sky, unit=stated)
    unit = units.settle_unit(source, sky.unit, tracer.unit, tracer.override_unit)
    if unit is not None and unit.base in ("K", units.KELVIN):
        return replace(sky, values=unit.factor * sky.values, unit=units.KELVIN)
    return replace(sky, unit=units.DIMENSIONLESS if units.is_dimensionless(stated) else stated)


def own_unit_factor(source: object, unit: units.Unit | None, sed: Sed | None) -> float:
    """The factor from ``unit`` to the unit that a response multiplies."""
    pure = unit.factor if unit is not None and unit.base == units.DIMENSIONLESS else None
    if sed is not None and sed.type == "tsz":
        if unit is not None and pure is None:
            raise InputError(
                f"{source} is in {unit.base}, but sed: tsz needs Compton-y, which has no unit. "
                "Give a y map, or list one temperature map for each channel under maps."
            )
        return pure or 1
    if sed is not None and sed.type == "list" and pure:
        return pure
    band = Band(sed.reference_ghz) if sed and sed.reference_ghz else None
    return units.kelvin_per_unit(source, unit, band)
