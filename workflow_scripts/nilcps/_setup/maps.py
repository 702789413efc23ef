"""A user's sky files, checked and brought to K_CMB."""

from dataclasses import dataclass, replace

import numpy as np

from nilcps._config.files import SkyFile
from nilcps._config.instrument import Optics
from nilcps._config.sky import Sed
from nilcps._errors import InputError
from nilcps._files import units
from nilcps._files.maps.request import FileMap
from nilcps._files.memory import InMemory
from nilcps._setup.instrument import bands_of
from nilcps._setup.masks import Footprint, as_placed, request_of, without_gaps
from nilcps._sky.observation import Observation
from nilcps._sky.responses import Band
from nilcps._sphere.frames import Rotation, rotated
from nilcps._sphere.harmonics import lmax_of
from nilcps._sphere.sampled import Map, Pixelisation
from nilcps._types import Array


@dataclass(frozen=True)
class CheckedSky:
    values: Array
    """One row or two: pixels with zeros for those that are hidden, or fields in the run's frame."""
    pixelisation: Pixelisation | None
    averaged: bool
    is_whole: bool
    """Whether it is known on the whole sky."""
    file_map: FileMap
    """How it was read, without the values."""

    @property
    def reach(self) -> int:
        return lmax_of(self.values) if self.pixelisation is None else self.pixelisation.lmax

    @property
    def content(self) -> Map | Array:
        return self.values if self.pixelisation is None else Map(self.values, self.pixelisation)

    def require_reach(self, lmax: int) -> None:
        source = self.file_map.files
        if self.reach < lmax and self.pixelisation is None:
            raise InputError(f"{source} ends at ℓ = {self.reach}, below lmax = {lmax}. Lower lmax.")
        if self.reach < lmax and self.pixelisation is not None:
            raise InputError(
                f"{source} has {self.pixelisation.resolution}, which supports lmax ≤ {self.reach}, "
                f"not {lmax}. Lower lmax, or give a finer map."
            )

    def converted(self, factor: float, unit: str) -> "CheckedSky":
        """In place."""
        np.multiply(self.values, factor, out=self.values)
        return replace(self, file_map=replace(self.file_map, unit=unit))

    def prepared(self, observation: Observation, channel: int) -> Array:
        if isinstance(sky := self.content, Map):
            return observation.prepare(sky, self.averaged, channel)
        return observation.prepare_alm(sky, channel)


def read_checked(
    section: SkyFile, polarised: bool, alm_lmax: int, footprint: Footprint, is_filled: bool = True
) -> CheckedSky:
    from nilcps._files.maps.skies import read_sky  # Jobs that read no FITS file skip astropy.

    file_map = read_sky(request_of(section.file, section, alm_lmax), polarised)
    frame, averaged = footprint.instrument.frame, bool(section.pixel_window)
    values, file_map = file_map.values, replace(file_map, values=np.empty(0))
    if file_map.grid is None:
        if averaged:
            raise InputError(
                f"{file_map.files} holds a_ℓm, which have no pixels. Remove pixel_window, and put "
                "any window that they carry into beam_file."
            )
        alm = rotated(values, Rotation.between(file_map.frame, frame))
        return CheckedSky(alm, None, False, True, file_map)
    sky, holes = as_placed(file_map, values, frame), footprint.inpainting if is_filled else None
    is_whole = file_map.grid.covers_the_sky and not np.isnan(values).any()
    values = without_gaps(file_map.files, sky, footprint.mask, holes).values
    return CheckedSky(values, sky.pixelisation, averaged, is_whole, file_map)


def read_component_map(
    section: SkyFile, sed: Sed | None, channel: Optics | None, footprint: Footprint, reach: int = 0
) -> CheckedSky:
    """In its final unit. A channel's map may end below ``lmax``, and then serves fewer scales."""
    instrument = footprint.instrument
    if channel is not None:
        footprint = footprint.of_channel(channel.mask, channel.apodise_deg)
    sky = read_checked(section, instrument.polarised, max(instrument.lmax, reach), footprint)
    source, override = sky.file_map.files, bool(section.override_unit and section.unit)
    unit = units.settle_unit(source, sky.file_map.unit, section.unit, override)
    if channel is None:
        sky.require_reach(instrument.lmax)
    if unit is None and isinstance(section.file[0], InMemory):
        return sky
    if channel is None:
        factor = unit_factor(source, unit, sed)
    else:
        factor = units.kelvin_per_unit(source, unit, bands_of([channel])[0])
    return sky.converted(factor, str(unit or units.DIMENSIONLESS))


def unit_factor(source: object, unit: units.Unit | None, sed: Sed | None) -> float:
    """The factor from ``unit`` to the unit that a response multiplies."""
    pure = unit.factor if unit is not None and unit.base == units.DIMENSIONLESS else None
    if sed is not None and sed.is_distortion:
        if unit is not None and pure is None:
            raise InputError(
                f"{source} is in {unit.base}, but sed: {sed.type} needs Compton-y or µ, which have "
                "no unit. Give such a map, or list one temperature map for each channel under maps."
            )
        return pure or 1
    if sed is not None and sed.type == "list" and pure:
        return pure
    band = Band(sed.reference_ghz) if sed and sed.reference_ghz else None
    return units.kelvin_per_unit(source, unit, band)
