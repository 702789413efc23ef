"""Read every input file before any job runs, so that a bad one costs no earlier result."""

import contextlib
import importlib.util
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from nilcps import _defaults
from nilcps._config.base import files_in
from nilcps._config.schema import Config
from nilcps._config.sky import Component, CrossMap, Halos
from nilcps._config.views import Instrument, Recipe
from nilcps._errors import InputError
from nilcps._files import store
from nilcps._files.text import require_file
from nilcps._ilc.design import Design
from nilcps._locations import STATE
from nilcps._setup.instrument import bands_of, mask_of, response_of
from nilcps._setup.pyilc_output import Selection, read_weights
from nilcps._types import Array
from nilcps._workflow.fingerprints import code_digest, digest, files_digest
from nilcps._workflow.jobs import as_json

Notes = dict[str, Any]
MaskReader = Callable[[], Array | None]


@dataclass(frozen=True)
class Facts:
    """What the input files say about the run."""

    f_sky: float | None
    """The mean of the squared mask."""
    frame: str | None
    cross_units: dict[str, str]
    largest_map: int
    """The size of the largest input, in pixels or coefficients."""
    most_halos: float


def inspect_inputs(config: Config) -> Facts:
    for path in files_in(config):
        require_file(path)
    instrument = Instrument.of(config)
    mask = cache(partial(mask_of, config.mask))
    bands = bands_of(config.channels)
    notes = []
    for key, source in (("mask", config.mask), ("regions", config.ilc.regions)):
        if source is not None:
            notes.append(
                remembered((key, source, config.mask), partial(_template, config, key, mask))
            )
    for component in config.all_components.values():
        if component.sed is not None:
            response_of(component.sed, bands)
        if component.kind == "pysm" and importlib.util.find_spec("pysm3") is None:
            raise InputError(
                f"simulate of {component.name}: pysm needs the package pysm3. "
                "Install nilcps with its extra, [galactic]."
            )
        question = (component, instrument, config.cosmology)
        notes.append(remembered(question, partial(_component, component, config, mask)))
    cross_units = {}
    for tracer in config.cross_maps:
        if tracer.map is not None:
            check = partial(_tracer, tracer, tracer.map, config.lmax, mask)
            notes.append(remembered((tracer, instrument), check))
            cross_units[tracer.name] = notes[-1]["unit"]
    return Facts(
        f_sky=next((one["f_sky"] for one in notes if "f_sky" in one), None),
        frame=_common_frame(one.get("frames", {}) for one in notes),
        cross_units=cross_units,
        largest_map=max(one.get("size", 0) for one in notes),
        most_halos=max(one.get("halos", 0) for one in notes),
    )


def inspect_pyilc_output(selection: Selection, recipe: Recipe, design: Design) -> int:
    """Check every weight map, and return the number of pixels in the largest."""

    def check() -> Notes:
        scales = enumerate(selection)
        return {"size": max(read_weights(maps, recipe, design, n).shape[-1] for n, maps in scales)}

    paths = sorted({saved.path for row in selection for maps in row for saved in maps})
    return int(remembered((recipe, paths), check)["size"])


def remembered(question: tuple[Any, ...], check: Callable[[], Notes]) -> Notes:
    """Run a check once for these settings, files and code. Large maps take seconds to read."""
    key = digest(as_json(question), files_digest(files_in(question)), code_digest(__name__))
    path = STATE / "checked" / f"{key}.json"
    with contextlib.suppress(InputError):
        return store.load_record(path)
    notes = check()
    store.save_record(path, notes)
    return notes


def _describe(files: Iterable[tuple[Path, Any]]) -> Notes:
    notes: Notes = {"frames": {}, "size": 0}
    for path, sky in files:
        notes["frames"][str(path)] = sky.frame
        notes["size"] = max(notes["size"], len(sky.values))
    return notes


def _template(config: Config, key: str, mask: MaskReader) -> Notes:
    from nilcps._files.fits import read_sky
    from nilcps._setup.design import regions_of

    source = config.mask if key == "mask" else config.ilc.regions
    assert source is not None
    notes = _describe([(source.file, read_sky(source.file, source.column))])
    if key == "mask":
        return notes | {"f_sky": float(np.mean(np.square(np.asarray(mask()))))}
    regions_of(source, mask())
    return notes


def _component(component: Component, config: Config, mask: MaskReader) -> Notes:
    if component.kind == "halos":
        return {"halos": _count_halos(component, config)}
    if component.kind == "pysm":
        return {"frames": {f"PySM's {component.name}": "Galactic"}}
    if component.spectrum is not None:
        from nilcps._setup.components import spectrum_of

        spectrum_of(component, config.lmax)
    if component.is_random:
        return {}
    from nilcps._setup.maps import component_files, read_component_map

    return _describe(
        (path, read_component_map(component, path, channel, config.lmax, mask()))
        for path, channel in component_files(component, config.channels)
    )


def _tracer(tracer: CrossMap, path: Path, lmax: int, mask: MaskReader) -> Notes:
    from nilcps._setup.maps import read_cross_map

    sky = read_cross_map(tracer, path, lmax, mask())
    return _describe([(path, sky)]) | {"unit": sky.unit}


def _count_halos(component: Component, config: Config) -> float:
    from nilcps._setup.models import cosmology_of, limits_of
    from nilcps._sky.halo_model import tinker_counts

    limits = limits_of(component.halos or Halos())
    count = float(tinker_counts(cosmology_of(config.cosmology), limits).counts.sum())
    if count > _defaults.MAX_HALOS:
        raise InputError(
            f"halos.mass_min of {component.name}: these limits hold {count:.2g} halos, and the "
            f"limit is {_defaults.MAX_HALOS:.0e}. Raise mass_min or lower z_max."
        )
    return count


def _common_frame(frames: Iterable[dict[str, str | None]]) -> str | None:
    example = {frame: path for group in frames for path, frame in group.items() if frame}
    if len(example) > 1:
        listed = " but ".join(f"{path} is {frame}" for frame, path in example.items())
        raise InputError(
            f"the maps are in different coordinate frames: {listed}. "
            "Rotate them into one with healpy.Rotator, or correct COORDSYS."
        )
    return next(iter(example), None)
