"""Read every input file before any job runs, so that a bad one costs no earlier result."""

import importlib.util
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from nilcps import _defaults
from nilcps._config.base import files_in, for_realisation
from nilcps._config.files import MapFile, Mask
from nilcps._config.instrument import Depth, Optics
from nilcps._config.schema import Config, SkyName
from nilcps._config.sky import Component, Cosmology, CrossMap, Halos
from nilcps._config.views import Instrument, first_mock_sky
from nilcps._errors import InputError
from nilcps._files.memory import Input
from nilcps._files.request import SkyFile, UnpolarisedError
from nilcps._files.text import require_file
from nilcps._layout import GROUPS
from nilcps._setup import masks
from nilcps._setup.instrument import bands_of, channel_responses
from nilcps._setup.maps import read_component_map, read_cross_map
from nilcps._setup.spectra import spectrum_of
from nilcps._sphere.sampled import Map, Pixelisation, fine_enough

Notes = dict[str, Any]
Remember = Callable[[tuple[Any, ...], Callable[[], Notes]], Notes]
"""Runs a check, unless it has the answer for these settings and files."""
MaskReader = Callable[[], Map | None]

_PIXELS: TypeAdapter[Pixelisation] = TypeAdapter(Pixelisation)

# The default cosmology has fewer halos above this mass, and counting them takes over a second.
_MASSIVE, _MASSIVE_HALOS = 1e14, 2e6


@dataclass
class Facts:
    """What the input files say about the run."""

    f_sky: float | None = None
    """The mean of the squared mask."""
    frame: str | None = None
    cross_units: dict[str, str] = field(default_factory=dict)
    largest_map: int = 0
    """The size of the largest input, in pixels or coefficients."""
    largest_mask: int = 0
    most_halos: float = 0
    reach: dict[str, list[int]] = field(default_factory=dict)
    """For each group of fields, the highest multipole of each channel's maps."""
    groups: dict[tuple[SkyName, str], list[str]] = field(default_factory=dict)
    """Those that each component has."""
    pixelisations: dict[str, list[Pixelisation | None]] = field(default_factory=dict)
    """For each group, the pixels in which each channel is simulated."""


def inspect_inputs(config: Config, remember: Remember) -> Facts:
    _require_files(config)
    facts = Facts(reach={group: [config.lmax] * len(config.channels) for group in config.groups})
    instruments = {group: Instrument.of(config, group) for group in config.groups}
    instrument = instruments[config.groups[0]]
    mask = cache(partial(masks.mask_of, instrument))
    frames: dict[str, str | None] = {}
    of_mask: Pixelisation | None = None
    of_files: dict[tuple[SkyName, str], list[Pixelisation | None]] = {}

    def check(question: tuple[Any, ...], function: Callable[..., Notes]) -> Notes:
        notes = remember(
            (function.__name__, instrument, *question), partial(function, *question, mask)
        )
        frames.update(notes.get("frames", {}))
        facts.largest_map = max(facts.largest_map, notes.get("size", 0))
        facts.most_halos = max(facts.most_halos, notes.get("halos", 0))
        return notes

    sections = {
        "mask": config.mask,
        "ilc.covariance_mask": config.ilc.covariance_mask,
        "bandpowers.mask": config.bandpowers and config.bandpowers.mask,
    }
    for key, section in sections.items():
        if section is not None:
            notes = check((key, section, config.lmax), _mask)
            facts.largest_mask = max(facts.largest_mask, notes["pixels"])
            if key == "mask":
                facts.f_sky = notes["f_sky"]
                of_mask = fine_enough(_PIXELS.validate_python(notes["grid"]), config.lmax)
    if config.ilc.regions is not None:
        check((config.ilc.regions,), _regions)
    for depth in {one.depth(group != "T"): 0 for one in config.channels for group in config.groups}:
        if depth.is_uneven:
            check((depth,), _pattern)
    for sky, components in config.skies.items():
        for name, component in components.items():
            facts.groups[sky, name] = []
            for group in filter(component.may_have, config.groups):
                first = _as_first_read(config, component, sky)
                notes = check((first, instruments[group], config.cosmology), _component)
                if "grids" in notes:
                    grids = [one and _PIXELS.validate_python(one) for one in notes["grids"]]
                    of_files.setdefault((sky, group), grids)
                if not notes.get("unpolarised"):
                    facts.groups[sky, name].append(group)
                facts.reach[group] = list(
                    map(min, facts.reach[group], notes.get("reach", facts.reach[group]))
                )
    for group in config.groups:
        # The model's own files matter only to a mask, which all components must see alike.
        own = of_files.get(("data", group)) or (of_mask and of_files.get(("model", group)))
        facts.pixelisations[group] = [
            one or of_mask for one in own or [None] * len(config.channels)
        ]
    for tracer in config.cross_maps:
        if tracer.map is not None:
            facts.cross_units[tracer.name] = check((tracer, config.lmax), _tracer)["unit"]
    facts.frame = _common_frame(frames)
    return facts


def _require_files(config: Config) -> None:
    """Every sky's files must exist. Only those of the first are read here."""
    for component in config.skies.get("data", {}).values():
        for path in files_in(_as_first_read(config, component, "data")):
            if component.is_templated and first_mock_sky(config, component) and not path.exists():
                raise InputError(
                    f"data.mock: the model has taken the files of {component.name} before {path}, "
                    "which does not exist. Add it, or give the mock a file of its own."
                )
            require_file(path)
    for template in files_in(config.model_copy(update={"data": None})):
        numbers = range(config.sky_count)
        for name in dict.fromkeys(for_realisation(template, number) for number in numbers):
            require_file(Path(str(name)))


def _as_first_read(config: Config, component: Component, sky: SkyName) -> Component:
    """With the number of its first sky in its paths."""
    if not component.is_templated:
        return component
    fill = partial(
        for_realisation, realisation=first_mock_sky(config, component) if sky == "data" else 0
    )
    maps = component.maps and {name: [*map(fill, own)] for name, own in component.maps.items()}
    return component.model_copy(update={"map": component.map and fill(component.map), "maps": maps})


def _describe(files: Iterable[tuple[Input, SkyFile]]) -> Notes:
    notes: Notes = {"frames": {}, "size": 0}
    for path, sky in files:
        notes["frames"][str(path)] = sky.frame
        notes["size"] = max(notes["size"], sky.values.shape[-1])
    return notes


def _of_file(section: MapFile | Mask) -> Notes:
    return (
        {}
        if section.file is None
        else _describe([(section.file, masks.read_file(section.file, section))])
    )


def _mask(key: str, section: Mask, lmax: int, mask: MaskReader) -> Notes:
    found = mask() if key == "mask" else masks.read_mask(key, section, lmax)
    assert found is not None
    notes = _of_file(section) | {"pixels": found.pixelisation.size}
    if key == "mask":
        areas = found.pixelisation.areas()
        covered = 1 if found.pixelisation.covers_the_sky else areas.sum() / (4 * np.pi)
        notes["f_sky"] = float(covered * np.average(found.values**2, weights=areas / areas.max()))
        notes["grid"] = asdict(found.pixelisation)
    return notes


def _regions(section: MapFile, mask: MaskReader) -> Notes:
    masks.regions_of(section, mask())
    return _of_file(section)


def _pattern(depth: Depth, mask: MaskReader) -> Notes:
    masks.noise_pattern(depth, mask())
    section = depth.variance_map or depth.hits_map
    return {} if section is None else _of_file(section)


def _component(
    component: Component, instrument: Instrument, cosmology: Cosmology, mask: MaskReader
) -> Notes:
    bands = bands_of(instrument.channels)
    if component.sed is not None:
        channel_responses(component.sed, bands)
    if component.kind == "halos":
        return {"halos": _count_halos(component, cosmology)}
    if component.kind == "pysm":
        if importlib.util.find_spec("pysm3") is None:
            raise InputError(
                f"simulate of {component.name}: pysm needs the package pysm3. "
                "Install nilcps with its extra, [galactic]."
            )
        from nilcps._sky.pysm import check_presets

        check_presets(component.presets or [], bands)
    if component.kind in ("pysm", "dust", "synchrotron"):
        return {"frames": {f"the simulated {component.name}": "Galactic"}}
    if component.kind in ("gaussian", "lognormal"):
        for name in GROUPS[instrument.group]:
            spectrum_of(component, name, instrument.lmax, instrument.lmax)
    return {} if component.simulate else _files(component, instrument, mask)


def _files(component: Component, instrument: Instrument, mask: MaskReader) -> Notes:
    reach = dict.fromkeys(instrument.channel_names, instrument.lmax)
    grids: dict[str, Any] = dict.fromkeys(instrument.channel_names)
    used = [one for one in instrument.channels if one.name not in instrument.unused]
    maps = component.maps or {}
    listed: list[tuple[Input, Optics | None]] = [
        (file, one) for one in used for file in maps.get(one.name, [])
    ]

    def read() -> Iterable[tuple[Input, SkyFile]]:
        for path, channel in listed or [(component.files[0], None)]:
            sky = read_component_map(
                component, path, channel, instrument.polarised, instrument.lmax, mask()
            )
            if channel is not None:
                grids[channel.name] = sky.pixelisation and asdict(sky.pixelisation)
                reach[channel.name] = min(reach[channel.name], sky.reach)
                if max(reach[one.name] for one in used) < instrument.lmax:
                    sky.require_reach(path, instrument.lmax)
            yield path, sky

    try:
        notes = _describe(read()) | {"reach": list(reach.values())}
    except UnpolarisedError:
        if listed:
            raise
        return {"unpolarised": True}
    return notes | ({"grids": list(grids.values())} if listed else {})


def _tracer(tracer: CrossMap, lmax: int, mask: MaskReader) -> Notes:
    assert tracer.map is not None
    sky = read_cross_map(tracer, tracer.map, lmax, mask())
    return _describe([(tracer.map, sky)]) | {"unit": sky.unit}


def _count_halos(component: Component, cosmology: Cosmology) -> float:
    mass_min = (component.halos or Halos()).mass_min
    if mass_min >= _MASSIVE and cosmology == Cosmology(r=cosmology.r):
        return _MASSIVE_HALOS * (_MASSIVE / mass_min) ** 2
    from nilcps._setup.models import cosmology_of, limits_of
    from nilcps._sky.halo_model import tinker_counts

    limits = limits_of(component.halos or Halos())
    count = float(tinker_counts(cosmology_of(cosmology), limits).counts.sum())
    if count > _defaults.MAX_HALOS:
        raise InputError(
            f"halos.mass_min of {component.name}: these limits hold {count:.2g} halos, and the "
            f"limit is {_defaults.MAX_HALOS:.0e}. Raise mass_min or lower z_max."
        )
    return count


def _common_frame(frames: dict[str, str | None]) -> str | None:
    example = {frame: path for path, frame in frames.items() if frame}
    if len(example) > 1:
        listed = " but ".join(f"{path} is {frame}" for frame, path in example.items())
        raise InputError(
            f"the maps are in different coordinate frames: {listed}. Rotate them into one with "
            "healpy.Rotator or, if a header is wrong, settle it with the key frame."
        )
    return next(iter(example), None)
