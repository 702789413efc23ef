"""Read every input file before any job runs, so that a bad one costs no earlier result."""

import importlib.util
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from nilcps import _defaults
from nilcps._checks import readings
from nilcps._checks.blank_patches import BlankPatch, judge_blank_patches
from nilcps._checks.frames import settle_frame
from nilcps._checks.sky_maps import inspect_map, inspect_maps, pixels_of_maps
from nilcps._config.base import files_in, for_realisation, is_templated
from nilcps._config.cosmology import Cosmology
from nilcps._config.files import MapFile, Mask, SkyFile
from nilcps._config.instrument import Depth, Optics
from nilcps._config.schema import Config
from nilcps._config.settings import Instrument, as_first_read, first_mock_realisation
from nilcps._config.sky import IN_HALOS, Component, Halos, LightconeOptions
from nilcps._errors import InputError
from nilcps._files.text import require_file
from nilcps._layout import SPINS
from nilcps._setup import masks
from nilcps._setup.depths import noise_pattern
from nilcps._setup.instrument import bands_of, channel_responses
from nilcps._setup.masks import Footprint
from nilcps._setup.metadata import CheckResult, InputMetadata, Reading, Remember
from nilcps._setup.spectra import spectrum_of
from nilcps._sphere.car import Car
from nilcps._sphere.frames import Rotated
from nilcps._sphere.healpix_map import pixels_of_masks
from nilcps._sphere.patch import Patch
from nilcps._sphere.sampled import (
    Map,
    Pixelisation,
    fine_enough,
    grid_and_rotation,
    healpix_for,
    patch_of,
)
from nilcps._types import Dataset
from nilcps._warnings import warn

_PIXELS: TypeAdapter[Pixelisation] = TypeAdapter(Pixelisation)

# The default cosmology has fewer halos above this mass, and counting them takes over a second.
_MASSIVE, _MASSIVE_HALOS = 1e14, 2e6
# No white-noise model is this far from the splits, unless a unit is wrong.
_NOISE_MARGIN = 10


def inspect_inputs(
    config: Config, remember: Remember, other_maps: Sequence[SkyFile], judges_maps: bool = True
) -> tuple[Config, InputMetadata]:
    """The config comes back with its frame, if anything must be rotated.

    Without ``judges_maps``, it notes the pixels of the channels' maps, and not their values.
    """
    _require_files(config)
    config, frame = settle_frame(config, remember, other_maps)
    inspection = Inspection(config, InputMetadata(frame=frame), remember, judges_maps)
    inspection.of_the_survey()
    for spin in config.spins:
        inspection.of_a_spin(spin)
    return config, inspection.metadata


class Inspection:
    """Runs the checks, each of which may be remembered, and gathers the metadata from them."""

    def __init__(
        self, config: Config, metadata: InputMetadata, remember: Remember, judges_maps: bool = True
    ) -> None:
        self._judges_maps = judges_maps
        self.config, self.metadata, self._remember = config, metadata, remember
        self._footprints = {g: Footprint(Instrument.from_config(config, g)) for g in config.spins}
        self._of_cuts: Pixelisation | None = None
        self._of_footprints: dict[str, Pixelisation] = {}

    def check(
        self, function: Callable[..., CheckResult], *question: Any, spin: str = ""
    ) -> CheckResult:
        metadata, footprint = self.metadata, self._footprints[spin or self.config.spins[0]]
        notes = self._remember(
            (function.__name__, footprint.instrument, *question),
            partial(function, *question, footprint),
        )
        metadata.largest_map = max(metadata.largest_map, notes.get("size", 0))
        metadata.largest_mask = max(metadata.largest_mask, notes.get("pixels", 0))
        metadata.largest_held_mask = max(metadata.largest_held_mask, notes.get("held", 0))
        metadata.most_halos = max(metadata.most_halos, notes.get("halos", 0))
        metadata.most_objects = max(metadata.most_objects, notes.get("objects", 0))
        metadata.pysm_numbers = max(metadata.pysm_numbers, notes.get("pysm", 0))
        return notes

    def list_files(self, rows: list[Reading], spin: str = "T") -> None:
        """Once, if T and polarisation read a file alike."""
        for row in rows:
            if (row := {key: row[key] for key in readings.COLUMNS}) not in self.metadata.readings:
                self.metadata.readings.append(
                    row | {"input": row["input"] + ", pol." * (spin != "T")}
                )

    def of_the_survey(self) -> None:
        config, grids = self.config, []
        for key, section in {**config.masks, "inpaint": config.inpaint}.items():
            if section is not None:
                notes = self.check(_mask, key, section)
                self.list_files(notes["readings"])
                self.metadata.f_sky = notes.get("f_sky", self.metadata.f_sky)
                self.metadata.patch = self.metadata.patch or notes.get("patch")
                self.metadata.filled_share = notes.get("filled", self.metadata.filled_share)
                if "mask_patch" in notes:
                    self.metadata.mask_patch = Patch(**notes["mask_patch"])
                grids += [_PIXELS.validate_python(notes["grid"])] if "grid" in notes else []
        if grids:
            self._of_cuts = fine_enough(min(grids, key=lambda grid: grid.spacing), config.lmax)
        for channel in (channel for channel in config.channels if channel.mask):
            notes = self.check(_channel_mask, channel.name, channel.mask, channel.apodise_deg)
            self.list_files(notes["readings"])
            if "grid" in notes:
                self.metadata.partial_channels.append(channel.name)
                self._of_footprints[channel.name] = _PIXELS.validate_python(notes["grid"])
        if config.ilc.regions is not None:
            self.list_files(self.check(_regions, config.ilc.regions)["readings"])
        if config.ilc.groups is not None and config.ilc.groups.tracer is not None:
            self.list_files(self.check(_cluster_tracer, config.ilc.groups.tracer)["readings"])

    def of_a_spin(self, spin: str) -> None:
        config, metadata, instrument = (
            self.config,
            self.metadata,
            self._footprints[spin].instrument,
        )
        metadata.reach[spin], levels = [config.lmax] * len(config.channels), {}
        for optics, channel in zip(instrument.channels, config.channels, strict=True):
            self.list_files(
                readings.of_bandpass(optics)
                + readings.of_beam(optics, instrument)
                + readings.of_transfer(optics, instrument),
                spin,
            )
            depth = channel.depth(spin != "T")
            levels[channel.name] = depth.noise_uk_arcmin
            if depth.is_uneven:
                notes = self.check(_pattern, depth, optics, spin=spin)
                self.list_files(notes["readings"], spin)
                levels[channel.name] = notes["level"]
        grids = {dataset: self._of_a_dataset(dataset, spin, levels) for dataset in config.datasets}
        # The model's own files matter only to cuts, which all components must see alike.
        preferred = grids.get("data") or (config.cuts_inputs and grids.get("model"))
        given = zip(config.channel_names, preferred or [None] * len(config.channels), strict=True)
        metadata.pixelisations[spin] = [
            _PIXELS.validate_python(grid) if grid else self._of_footprints.get(name, self._of_cuts)
            for name, grid in given
        ]
        for at in instrument.used:
            if instrument.channels[at].fourier_filter is not None:
                metadata.pixelisations[spin][at] = self._filtered_pixels(
                    spin, at, bool(grids.get("data"))
                )

    def _filtered_pixels(self, spin: str, at: int, are_observed: bool) -> Pixelisation:
        """A simulation without a CAR file gets the whole sky, as fine as its reach needs."""
        pixels, name = self.metadata.pixelisations[spin][at], self.config.channel_names[at]
        if pixels is not None and isinstance(grid_and_rotation(pixels)[0], Car):
            return pixels
        if are_observed:
            raise InputError(
                f"channels: fourier_filter acts on the rows and columns of a CAR map, and the maps "
                f"of {name} are not CAR. Give those that the survey made, or remove the filter."
            )
        rows = 2 * self.config.lmax + 2
        self.metadata.largest_mask = max(self.metadata.largest_mask, 2 * rows**2)
        return Car((rows, 2 * rows), np.pi / (2 * rows), 0, np.pi / rows, 2 * rows)

    def _of_a_dataset(self, dataset: Dataset, spin: str, levels: dict[str, float]) -> list[Any]:
        """Returns the pixels of each channel, from its first component that has ``maps``."""
        config, metadata, grids, blanks = self.config, self.metadata, list[Any](), []
        for name, component in config.datasets[dataset].items():
            metadata.spins.setdefault((dataset, name), [])
            if not component.may_have(spin):
                continue
            notes = self._of_a_component(as_first_read(config, component, dataset), dataset, spin)
            self.list_files(self._with_noise(notes, levels, dataset == "data"), spin)
            if notes.get("unpolarised"):
                continue
            metadata.spins[dataset, name].append(spin)
            blanks.append({k: BlankPatch(**patch) for k, patch in notes.get("blank", {}).items()})
            if "grids" in notes:
                grids = grids or notes["grids"]
                metadata.reach[spin] = list(map(min, metadata.reach[spin], notes["reach"]))
                if self._is_observed(component, dataset):
                    metadata.reads_the_observed_sky = True
                    metadata.unstated_pixels[spin] = _unstated(component, notes["grids"], config)
                    discarded = notes.get("discarded_variance", 0)
                    metadata.discarded_variance = max(metadata.discarded_variance, discarded)
        if blanks:
            used = [config.channel_names[at] for at in self._footprints[spin].instrument.used]
            judge_blank_patches(blanks, used, config.ilc.weights_covariances)
        return grids

    def _of_a_component(self, component: Component, dataset: Dataset, spin: str) -> CheckResult:
        config = self.config
        if component.sed is not None:
            channel_responses(component.sed, bands_of(self._footprints[spin].instrument.channels))
        if component.kind in IN_HALOS:
            return self.of_the_lightcone(dataset)
        if component.simulate:
            return self.check(_simulated, component, config.cosmology_of(dataset), spin=spin)
        if component.map is not None:
            return self.check(inspect_map, component, spin=spin)
        if not self._judges_maps:
            return self.check(pixels_of_maps, component, spin=spin)
        is_observed = self._is_observed(component, dataset)
        return self.check(
            inspect_maps, component, is_observed, config.bandpower_options.mask, spin=spin
        )

    def of_the_lightcone(self, dataset: Dataset) -> CheckResult:
        section = self.config.lightcone or LightconeOptions()
        return self.check(_lightcone, section, self.config.cosmology_of(dataset))

    def _is_observed(self, component: Component, dataset: Dataset) -> bool:
        """Of one with ``maps``. Observed maps can also be the one component of a model."""
        config = self.config
        is_whole = (
            config.has_observed_maps if dataset == "data" else len(config.datasets[dataset]) == 1
        )
        is_raw = not (component.is_noise or component.apply_beams)
        return is_whole and is_raw and dataset == config.observed_dataset

    def _with_noise(
        self, notes: CheckResult, levels: dict[str, float], is_data: bool
    ) -> list[Reading]:
        """The rows of a component, with what the config and the splits say of its noise."""
        smoothed = {
            channel.name for channel in self.config.channels if channel.smoothed_fwhm_arcmin
        }
        cells = {}
        for name, stated in levels.items():
            measured = notes.get("noise", {}).get(name, 0)
            known = {"stated": stated * is_data, "in the splits": measured}
            cells[name] = ", ".join(f"{readings.level(v)} {how}" for how, v in known.items() if v)
            is_compared = all(known.values()) and name not in smoothed
            if is_compared and not 1 / _NOISE_MARGIN < measured / stated < _NOISE_MARGIN:
                warn(
                    "Channel %s has a noise of %s. Check the units of its maps and of its noise, "
                    "and smoothed_fwhm_arcmin.",
                    *(name, cells[name].replace(", ", " but ")),
                )
        rows = notes.get("readings", [])
        return [row | {"noise": cells.get(row.get("channel"), "")} for row in rows]


def _unstated(component: Component, grids: list[Any], config: Config) -> list[Pixelisation | None]:
    """The pixels of each channel that has no ``pixel_window``, true or false."""
    return [
        _PIXELS.validate_python(grid) if grid and not component.states_pixel_window(name) else None
        for name, grid in zip(config.channel_names, grids, strict=True)
    ]


def _require_files(config: Config) -> None:
    """Every sky's files must exist. Only those of the first are read here."""
    for component in config.datasets.get("data", {}).values():
        for path in files_in(as_first_read(config, component, "data")):
            if (
                component.is_templated
                and first_mock_realisation(config, component)
                and not path.exists()
            ):
                raise InputError(
                    f"data.mock: the model has taken the files of {component.name} before {path}, "
                    "which does not exist. Add it, or give the mock a file of its own."
                )
    for path in every_file(config):
        require_file(path)


def every_file(config: Config) -> Iterator[Path]:
    """Those of the data, and of each of the model's simulations."""
    for component in config.datasets.get("data", {}).values():
        yield from files_in(as_first_read(config, component, "data"))
    for template in files_in(config.model_copy(update={"data": None})):
        for number in range(config.realisation_count if is_templated(template) else 1):
            yield Path(str(for_realisation(template, number)))


def _of_file(key: str, section: MapFile | Mask, footprint: Footprint) -> CheckResult:
    if section.file is None:
        return {"readings": []}
    file_map = masks.read_plain(key, section.file, section)
    row = readings.of_map(key, file_map, footprint.instrument.frame, unit="")
    return {"size": file_map.values.shape[-1], "readings": [row]}


def _mask(key: str, section: MapFile | Mask, footprint: Footprint) -> CheckResult:
    notes, lmax = _of_file(key, section, footprint), footprint.instrument.lmax
    if key == "inpaint" and footprint.inpainting is not None:
        holes = footprint.inpainting.holes
        notes["filled"] = float(holes.values.mean())
        if footprint.mask is None or footprint.mask.pixelisation.covers_the_sky:
            # A patch of holes says nothing of the sky around it.
            notes["grid"] = asdict(healpix_for(holes.pixelisation, lmax))
        return notes | {"pixels": holes.pixelisation.size}
    mask = footprint.mask if key == "mask" else masks.read_mask(key, section, footprint.instrument)
    assert mask is not None
    pixels, in_healpix = mask.pixelisation, healpix_for(mask.pixelisation, lmax)
    if key == "mask":
        # Simulations need no other frame than the run's.
        notes["grid"] = asdict(in_healpix if isinstance(pixels, Rotated) else pixels)
        notes["f_sky"] = _mean_square(mask)
        notes |= {"mask_patch": asdict(mask.patch)} if mask.patch else {}
    if key in ("mask", "bandpowers.mask"):
        notes["patch"] = patch_of(mask)
    return notes | _sizes_of(mask, in_healpix.nside)


def _sizes_of(mask: Map, nside: int) -> CheckResult:
    held = pixels_of_masks([mask], nside).size
    return {"pixels": max(mask.pixelisation.size, held), "held": held}


def _channel_mask(
    name: str, section: Mask, apodise_deg: float | None, footprint: Footprint
) -> CheckResult:
    """It has a ``grid``, for simulations, if it takes some of the kept sky from the channel."""
    notes, lmax = _of_file(f"{name} mask", section, footprint), footprint.instrument.lmax
    seen = footprint.of_channel(section, apodise_deg)
    if seen is footprint or seen.mask is None:
        return notes
    pixels, in_healpix = seen.mask.pixelisation, healpix_for(seen.mask.pixelisation, lmax)
    grid = fine_enough(in_healpix if isinstance(pixels, Rotated) else pixels, lmax)
    return notes | {"grid": asdict(grid)} | _sizes_of(seen.mask, in_healpix.nside)


def _mean_square(mask: Map) -> float:
    areas = mask.pixelisation.areas()
    covered = 1 if mask.pixelisation.covers_the_sky else areas.sum() / (4 * np.pi)
    return float(covered * np.average(mask.values**2, weights=areas / areas.max()))


def _regions(section: MapFile, footprint: Footprint) -> CheckResult:
    masks.regions_of(section, footprint)
    return _of_file("ilc.regions", section, footprint)


def _cluster_tracer(section: MapFile, footprint: Footprint) -> CheckResult:
    key = "ilc.groups.tracer"
    if not np.ptp(masks.read_values(key, section, footprint)):
        raise InputError(
            f"{key}: {section.file} is the same everywhere, so it forms no clusters. Give a map of "
            "a spectral index, or choose its column."
        )
    return _of_file(key, section, footprint)


def _pattern(depth: Depth, channel: Optics, footprint: Footprint) -> CheckResult:
    pattern = noise_pattern(depth, footprint)
    assert pattern is not None
    variance = pattern.map.values
    level = pattern.level(depth, bands_of([channel])[0]) * np.median(variance[variance > 0]) ** 0.5
    cells = {
        "unit": pattern.kind.replace("_", " ") + (f", of {pattern.unit}" if pattern.unit else ""),
        "noise": f"{readings.level(level)} median" if level else "",
    }
    row = readings.of_map(
        f"{channel.name} noise", pattern.file_map, footprint.instrument.frame, **cells
    )
    return {"size": len(variance), "level": float(level), "readings": [row]}


def _simulated(component: Component, cosmology: Cosmology, footprint: Footprint) -> CheckResult:
    instrument = footprint.instrument
    if component.kind == "halos":
        section = component.halos or Halos()
        if section.mass_min >= _MASSIVE and cosmology == Cosmology(r=cosmology.r):
            return {"halos": _MASSIVE_HALOS * (_MASSIVE / section.mass_min) ** 2}
        return {"halos": _count_halos(f"halos.mass_min of {component.name}", section, cosmology)}
    if component.kind == "pysm":
        if importlib.util.find_spec("pysm3") is None:
            raise InputError(
                f"simulate of {component.name}: pysm needs the package pysm3. "
                "Install nilcps with its extra, [galactic]."
            )
        from nilcps._sky.pysm import peak_numbers

        bands = bands_of(instrument.channels)
        return {"pysm": peak_numbers(component.presets or [], bands, instrument.lmax)}
    if component.kind in ("gaussian", "lognormal"):
        for name in SPINS[instrument.spin]:
            spectrum_of(component, name, instrument.lmax, instrument.lmax)
    return {}


def _lightcone(
    section: LightconeOptions, cosmology: Cosmology, footprint: Footprint
) -> CheckResult:
    """The galaxies have about as many hosts as there are halos above their ``mass_min``."""
    keys = section.galaxies.model_dump(include={"mass_min", "z_min", "z_max"})
    hosts = Halos(mass_max=1e17).model_copy(update=keys)
    count = _count_halos("lightcone.mass_min", section, cosmology)
    count += 2 * _count_halos("lightcone.galaxies.mass_min", hosts, cosmology)
    return {"halos": count, "objects": count}


def _count_halos(key: str, section: Halos, cosmology: Cosmology) -> float:
    from nilcps._setup.theory import cosmology_of, limits_of
    from nilcps._sky.halo_model import tinker_counts

    limits = limits_of(section)
    count = float(tinker_counts(cosmology_of(cosmology), limits).counts.sum())
    if count > _defaults.MAX_HALOS:
        raise InputError(
            f"{key}: these limits hold {count:.2g} halos, and the limit is "
            f"{_defaults.MAX_HALOS:.0e}. Raise mass_min or lower z_max."
        )
    return count
