"""How a channel's noise varies over the sky, checked."""

from dataclasses import dataclass

import numpy as np

from nilcps._config.files import NoiseFile
from nilcps._config.instrument import Depth
from nilcps._errors import InputError
from nilcps._files import units
from nilcps._files.maps.request import FileMap
from nilcps._files.memory import InMemory
from nilcps._setup.masks import Footprint, as_placed, request_of, without_gaps
from nilcps._sky.beams import ARCMIN
from nilcps._sky.noise import KELVIN_RADIAN
from nilcps._sky.responses import Band
from nilcps._sphere.sampled import Map


@dataclass(frozen=True)
class NoisePattern:
    map: Map
    """What multiplies the square of the channel's level in each pixel."""
    file_map: FileMap
    kind: str
    unit: units.Unit | None = None
    """Of the file's rms. Hits have none."""

    def level(self, depth: Depth, band: Band) -> float:
        """In µK_CMB arcmin, where the map is 1."""
        if self.unit is None:
            return depth.noise_uk_arcmin
        return depth.noise_uk_arcmin * units.kelvin_per_unit("", units.Unit(self.unit.base), band)


def noise_pattern(depth: Depth, footprint: Footprint) -> NoisePattern | None:
    if depth.noise_map is None:
        return None
    from nilcps._files.maps.noise import read_noise  # Jobs that read no FITS file skip astropy.

    (key, section), footprint = depth.noise_map, footprint.of_channel(depth.mask, depth.apodise_deg)
    stated = (section.kind, section.unit) if isinstance(section, NoiseFile) else (None, None)
    noise = read_noise(
        request_of([section.file], section), key == "variance_pol_map", key == "hits_map", *stated
    )
    variance_file = noise.variance
    pattern = as_placed(variance_file, variance_file.values[0], footprint.instrument.frame)
    variance, areas, seen = pattern.values, pattern.pixelisation.areas(), pattern.values > 0
    try:
        unseen = Map(np.where(seen, 1, np.nan), pattern.pixelisation)
        without_gaps(section.file, unseen, footprint.mask, footprint.inpainting)
    except InputError:
        raise InputError(
            f"{key}: {section.file} is not positive everywhere outside the mask. "
            "Mask the sky that was not observed, for the run or for this channel."
        ) from None
    variance *= areas if noise.is_per_pixel else ARCMIN**2
    if not isinstance(section, NoiseFile):
        variance *= np.average(1 / variance[seen], weights=areas[seen])
        return NoisePattern(pattern, variance_file, noise.kind)
    declared = section.unit and units.split_power(section.unit)[0]
    unit = units.settle_unit(section.file, variance_file.unit, declared)
    if unit is None and isinstance(section.file, InMemory):
        unit = units.Unit(units.KELVIN)
    if unit is None or unit.base == units.DIMENSIONLESS:
        raise InputError(
            f"{key}: {section.file} states no unit of a temperature or an intensity. Add unit "
            "beside its name or, if it is only relative, give it as hits_map."
        )
    variance *= (unit.factor / KELVIN_RADIAN) ** 2
    return NoisePattern(pattern, variance_file, noise.kind, unit)
