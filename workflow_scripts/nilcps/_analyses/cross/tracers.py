"""The maps that the ILC maps are crossed with: components, or another survey's."""

from collections.abc import Iterator
from dataclasses import replace

from nilcps._analyses.cross.config import CrossMap
from nilcps._config.settings import ObservationSettings
from nilcps._files import units
from nilcps._layout import Layout
from nilcps._setup.maps import CheckedSky, read_checked
from nilcps._setup.masks import Footprint
from nilcps._setup.observation import observation_of
from nilcps._sky.component import Components
from nilcps._sky.cuts import Cuts
from nilcps._types import Array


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


def tracer_alm(
    tracers: list[CrossMap], settings: ObservationSettings, components: Components, layout: Layout
) -> Iterator[tuple[str, Array]]:
    """A component gives a map for each field, and ``name.channel`` if its channels differ."""
    # Another survey's map is masked like the sky, and keeps its mean and its sources.
    footprint = Footprint(settings.instrument)
    observation, masked = observation_of(settings, True, footprint), Cuts(footprint.mask)
    observation = replace(observation, common=masked, cuts=[masked] * len(observation.cuts))
    by_lower_name = {name.lower(): by_field for name, by_field in components.items()}
    for tracer in tracers:
        if tracer.map is not None:
            prepared = read_cross_map(tracer, footprint).prepared(
                observation, observation.reference
            )
            yield tracer.name, prepared[0]
            continue
        for field, of_field in by_lower_name[tracer.name.lower()].items():
            label = tracer.name + layout.suffix(field)
            if of_field.has_one_map:
                yield label, of_field.alm[0]
            else:
                names = [f"{label}.{channel}" for channel in settings.instrument.channel_names]
                yield from zip(names, of_field.in_channels(), strict=True)
