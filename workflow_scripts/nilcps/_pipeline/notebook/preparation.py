"""A user's maps, prepared for an ILC by the one observation that a run's files pass through."""

import copy
import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from nilcps import _defaults
from nilcps._checks.blank_patches import BlankPatch, judge_blank_patches
from nilcps._checks.early import afresh, check_weights
from nilcps._checks.inspection import inspect_inputs
from nilcps._checks.sky_maps import inspect_maps
from nilcps._config.base import AnyName
from nilcps._config.data import Data
from nilcps._config.files import MapFile
from nilcps._config.instrument import Depth, Optics
from nilcps._config.schema import Config
from nilcps._config.settings import IlcSettings, Instrument
from nilcps._config.sky import NAMED_SEDS, Component, Response, Sed
from nilcps._errors import InputError
from nilcps._files.memory import InMemory
from nilcps._ilc.design import Design, covered_scales
from nilcps._ilc.weights import FieldWeights
from nilcps._layout import Layout, spin_of
from nilcps._pipeline.notebook.arguments import IlcArguments, config_of, map_keys, validated
from nilcps._pipeline.notebook.arrays import pixels_of_array
from nilcps._pipeline.notebook.pixels import OutputPixels
from nilcps._pipeline.notebook.saving import keys_of, named_freely, packed, unpacked
from nilcps._pipeline.prepared import PreparedComponent, prepared_among
from nilcps._pipeline.simulator import Simulator, simulator_of
from nilcps._pipeline.weights import IlcMaps
from nilcps._pipeline.workspace import Workspace, workspace_of
from nilcps._setup.bandpowers import edges_of
from nilcps._setup.components import ComponentMaker
from nilcps._setup.design import design_of, design_without_maps, with_fitted_index
from nilcps._setup.instrument import beams_of
from nilcps._setup.metadata import OUTPUT_PIXELS, Reading
from nilcps._setup.output import OutputSettings
from nilcps._setup.setup import Setup
from nilcps._sky.component import Components, SkyComponent, channels_of, only
from nilcps._sphere.frames import Frame, Rotation
from nilcps._sphere.harmonics import alm_size
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.sampled import placed
from nilcps._types import Array, Dataset

# The keys of a config that the preparation of maps depends on. Weights keep these.
_KEYS = {
    "lmax",
    "nside",
    "fields",
    "splits",
    "frame",
    "mask",
    "inpaint",
    "remove_dipole",
    "cib_scan",
}
_ILC_KEYS = {"preserve", "beam_fwhm_arcmin", "beam_threshold", "taper_width", "lmin", "variants"}
_NOISE_KEYS = {"noise_pol_uk_arcmin", "knee_pol_ell", "knee_pol_slope"}
_NOISE_KEYS |= Depth.model_fields.keys() - Optics.model_fields.keys()
DATA = "data"
"""The name of maps that were given without one."""


@dataclass(frozen=True)
class ArrayOptions:
    """What arrays cannot say of themselves. Each is by the name of the channel."""

    pixel_window: dict[str, bool]
    healpix_frame: dict[str, str]
    car_frame: dict[str, str]
    resolution: str = ""
    """That of the run's own maps, if a file gave it. Of several, it is the one to choose."""


def options_like(config: Config, files: Sequence[Reading], frame: Frame | None) -> ArrayOptions:
    """Those of the observed maps, from the table of how they were read. ``frame`` is the run's."""
    options, observed = (
        ArrayOptions(
            {}, {}, {}, next((r["resolution"] for r in files if r["input"] == OUTPUT_PIXELS), "")
        ),
        config.datasets.get(config.observed_dataset, {}).values(),
    )
    for component in [component for component in observed if component.maps][:1]:
        for name in config.channel_names:
            options.pixel_window[name] = bool(component.sky_files(name)[0].pixel_window)
            label = f"{component.name} {name}"
            rows = [
                row
                for row in files
                if re.fullmatch(f"{re.escape(label)}( split 0)?(, pol.)?", row["input"])
            ]
            stated, _, rotated = rows[0]["frame"].partition(", ") if rows else ("", "", "")
            if taken := stated.lower() if rotated else frame:
                options.healpix_frame[name] = taken
                if rows and rows[0]["resolution"].startswith("pixels"):
                    options.car_frame[name] = taken
    return options


@dataclass(eq=False)
class Observer:
    """The set-up for maps in one kind of pixels. What is costly in it is made once."""

    preparation: "Preparation"
    setup: Setup
    pixels: OutputPixels

    @cached_property
    def makers(self) -> dict[str, ComponentMaker]:
        by_spin = self.setup.observation_settings.items()
        return {spin: ComponentMaker(settings) for spin, settings in by_spin}

    @cached_property
    def designs(self) -> dict[str, Design]:
        if (backend := self.setup.config.weights.backend) != "native":
            raise InputError(
                f"weights.backend: {backend} gives its weights through the workflow. Use "
                "open_results(folder).weights(), or remove this key."
            )
        check_weights(self.setup, afresh, solves_weights=True)
        return {f: design_of(settings) for f, settings in self.setup.ilc_settings.items()}

    def designs_with(self, cib_index: Any) -> dict[str, Design]:
        settings, length = self.setup.ilc_settings, self.setup.config.lmax + 1
        if self.setup.needs_fitted_index(settings) != (cib_index is not None):
            raise InputError(
                "cib_index: give it if a map deprojects cib_scan, and only then. It is the "
                '"index" that nilcps.scan_cib returns.'
            )
        if cib_index is None:
            return self.designs
        beta = np.asarray(cib_index, np.float64)
        if beta.shape not in ((), (length,)) or not np.isfinite(beta).all():
            raise InputError(
                f"cib_index: give one number, or one for each ℓ from 0 to {length - 1}."
            )
        beta = np.broadcast_to(beta, length)
        return {f: with_fitted_index(self.designs[f], settings[f], beta) for f in settings}

    @cached_property
    def gnilc_designs(self) -> dict[str, Design]:
        check_weights(self.setup, afresh, solves_weights=False)
        return {f: design_of(settings) for f, settings in self.setup.gnilc_settings.items()}

    @cached_property
    def edges(self) -> list[int]:
        return edges_of(self.setup.workspace_settings).tolist()

    @cached_property
    def workspace(self) -> Workspace:
        workspace = workspace_of(self.setup.workspace_settings, self.edges)
        workspace.prepared_as = self.preparation.fingerprint
        return workspace

    @cached_property
    def simulator(self) -> Simulator:
        return simulator_of(self.setup)

    def pixels_like(self, like: Any) -> OutputPixels:
        """Those of an array, which is in the run's frame if it is HEALPix, or of a file."""
        is_file, frame = isinstance(like, str | os.PathLike), self.setup.metadata.frame
        file = MapFile(file=Path(like) if is_file else InMemory("like", like))
        return OutputPixels.of_geometry(OutputSettings(nside=1, frame=frame, like=file).geometry())

    def channel_maps(self, components: Components) -> Any:
        """At each channel's own beam."""
        config, pixelisation = self.setup.config, self.pixels.pixelisation
        alm = np.zeros((3, len(config.channels), alm_size(config.lmax)))
        for at, field in enumerate("TEB"):
            if any(field in component for component in components.values()):
                beams = self.makers[spin_of(field)].observation.beams
                alm[at] = beams.as_observed(channels_of(components, field).alm)
        spins = [slice(0, 1), slice(1, 3)][: 1 + (config.fields != ["T"])]
        maps = [
            np.vstack([pixelisation.synthesise(of[spin]) for spin in spins])
            for of in alm.swapaxes(0, 1)
        ]
        return self.pixels.arranged(np.array(maps)[:, 0] if len(spins) == 1 else np.array(maps))

    def labelled(self, components: Components, config: Config, dataset: Dataset) -> Components:
        return {
            name: PreparedComponent(
                by_field,
                observer=self,
                dataset=dataset,
                is_noise=config.datasets[dataset][name].is_noise,
                is_whole=config.keeps_skies_whole and config.datasets[dataset][name].is_one_sky,
            )
            for name, by_field in components.items()
        }


class Preparation:
    """A config's way to prepare maps, for any number of them."""

    def __init__(self, config: Config, options: ArrayOptions | None, keeps: object = None) -> None:
        """Without ``options``, maps are like the config's own. It ``keeps`` what its files need."""
        self.config, self._options, self._keeps = config, options, keeps
        self._observers: dict[object, Observer] = {}

    @cached_property
    def observer(self) -> Observer:
        """Of the config's own model and data."""
        setup = _setup_of(self.config)
        like = self.config.output_maps.like if self.config.output_maps else None
        output = OutputSettings(nside=setup.config.nside, frame=setup.metadata.frame, like=like)
        return Observer(self, setup, OutputPixels.of_geometry(output.geometry()))

    @property
    def has_config_maps(self) -> bool:
        return self._options is None

    @cached_property
    def options(self) -> ArrayOptions:
        if self._options is not None:
            return self._options
        metadata = self.observer.setup.metadata
        return options_like(self.config, metadata.readings, metadata.frame)

    @cached_property
    def frame(self) -> Frame | None:
        """That of the weights, where it is known beforehand."""
        return self.observer.setup.metadata.frame if self.has_config_maps else self.config.frame

    def common_beam(self, field: str) -> Array:
        return beams_of(Instrument.from_config(self.config, spin_of(field))).common

    def prepare(self, maps: Any, check: bool = False) -> Components:
        """One map for each channel, or components by name. Prepared ones pass as they are."""
        if isinstance(maps, Mapping) and any(isinstance(each, Mapping) for each in maps.values()):
            return self._checked_prepared(maps)
        if isinstance(maps, Mapping) and maps.keys() == set(self.config.channel_names):
            maps = [maps[channel] for channel in self.config.channel_names]
        dataset: Dataset = "model" if isinstance(maps, Mapping) else "data"
        entries = [
            self._component(*entry)
            for entry in (maps.items() if dataset == "model" else [(None, maps)])
        ]
        if not entries:
            raise InputError("components: give at least one.")
        config = self._with(entries, dataset)
        observer = self._observer_for(config, dataset)
        config = config.model_copy(update={"frame": observer.setup.config.frame})
        if check:
            _judge(config, dataset, observer)
        components: dict[str, dict[str, SkyComponent]] = {}
        for source in Setup(config, observer.setup.metadata, []).sources(dataset):
            by_field = observer.makers[source.spin].make(source)
            components.setdefault(source.component.name, {}).update(by_field)
        return observer.labelled(components, config, dataset)

    def prepare_from_config(
        self, dataset: Dataset, realisation: int = 0, check: bool = False
    ) -> Components:
        """The config's own data, or a realisation of its model."""
        if not self.has_config_maps or dataset not in self.config.datasets:
            key = "data" if dataset == "data" else "components"
            raise InputError(
                f"this ILC has no {key}. Make it with Ilc.from_config, from a config that has."
            )
        setup = self.observer.setup
        if check:
            _judge(setup.config, dataset, self.observer)
        simulator = self.observer.simulator if dataset == "model" else simulator_of(setup, dataset)
        components = only(simulator.draw(realisation), setup.components_of(dataset))
        return self.observer.labelled(components, setup.config, dataset)

    def _checked_prepared(self, components: Mapping[str, Any]) -> Components:
        for name, component in components.items():
            if not isinstance(component, PreparedComponent):
                raise InputError(
                    f"components[{name!r}] is not prepared, and others are. Prepare it too."
                )
            other = component.observer.preparation
            if other is not self and other.fingerprint != self.fingerprint:
                raise InputError(
                    f"components[{name!r}] was prepared with other channels, beams, masks or "
                    "fields. Give the maps themselves."
                )
        return components

    def require_resolved(self, components: Components, weights: FieldWeights) -> None:
        """Maps may be coarser than those of the fit only at scales where they have no weight."""
        observers = {component.observer for component in prepared_among(components).values()}
        for observer, (field, scales) in product(observers, weights.items()):
            reach = observer.setup.metadata.reach[spin_of(field)]
            filters = np.array([scale.window for scale in scales])
            covered = covered_scales(filters, self.config.ilc.beam_threshold, reach)
            for n, at in np.argwhere(~covered):
                if scales[n].alm[:, at].any():
                    raise InputError(
                        f"maps: those of channel {self.config.channel_names[at]} end at ℓ = "
                        f"{reach[at]}, but it has weight at scale {n}, which goes further. Give "
                        "finer maps."
                    )

    def require_same(self, other: "Preparation", layout: Layout) -> None:
        if other is not self and (other.fingerprint, other.config.layout) != (
            self.fingerprint,
            layout,
        ):
            raise InputError(
                "maps: these are of an ILC with other maps, channels, beams or masks. Give the ILC "
                "that made their weights."
            )

    def require_workspace(self, workspace: Workspace, maps: IlcMaps) -> None:
        if (
            workspace.prepared_as not in ("", self.fingerprint)
            or workspace.layout != maps.weights.layout
        ):
            raise InputError(
                "this workspace is of an ILC with other maps, channels, beams or masks. Use the "
                "workspace of the ILC that made these weights."
            )

    @cached_property
    def fingerprint(self) -> str:
        """Of the settings and files that the a_ℓm of prepared maps depend on."""
        config = Config.model_validate(named_freely(self.keys["config"]))
        instruments = [Instrument.from_config(config, spin) for spin in config.spins]
        dipole = config.remove_dipole, config.bandpower_options.mask
        arrays = packed({"all": keys_of([config.fields, instruments, dipole])}, embeds_files=True)
        arrays["settings"] = re.sub(r'"label": "[^"]*"', "", arrays["settings"])
        return hashlib.sha256(
            b"".join(np.asarray(a).tobytes() for a in arrays.values())
        ).hexdigest()

    def _component(self, name: str | None, values: Any) -> Component:
        config, options = self.config, self.options
        label, channels = "maps" if name is None else f"components[{name!r}]", config.channel_names
        keys = map_keys(label, values, channels, rows=1 + (config.fields != ["T"]))
        if "map" in keys and name is None:
            stokes = ", each with Q and U" * (config.fields != ["T"])
            raise InputError(
                f"maps: give one map for each of the {len(channels)} channels{stokes}."
            )
        if "map" in keys:
            try:
                keys["sed"] = config.seds_of([name or ""], label).popitem()[1]
            except ValueError as error:
                raise InputError(
                    f"{error} One map needs a response: see Ilc's responses."
                ) from None
            keys["pixel_window"] = any(options.pixel_window.values())
        for channel, splits in keys.get("maps", {}).items():
            if len(splits) not in (1, config.splits):
                raise InputError(
                    f"{label}: channel {channel} has {len(splits)} maps, and splits is "
                    f"{config.splits}. Give that many splits, or one map. For I, Q and U, set "
                    "fields."
                )
            frames = (
                options.car_frame if hasattr(splits[0].values, "wcs") else options.healpix_frame
            )
            how = {"pixel_window": options.pixel_window.get(channel), "frame": frames.get(channel)}
            keys["maps"][channel] = [{"file": split} | how for split in splits]
        if len({len(splits) for splits in keys.get("maps", {}).values()}) > 1:
            raise InputError(f"{label}: give every channel the same number of splits.")
        if "maps" in keys:
            keys["maps"] = {AnyName(channel): files for channel, files in keys["maps"].items()}
        return (Data if name is None else Component).model_validate(
            {"name": AnyName(name or DATA), **keys}
        )

    def _with(self, entries: list[Component], dataset: Dataset) -> Config:
        """The model stays beside new data, because GNILC may take its nuisance from it."""
        config = self.config
        changes: dict[str, Any] = {"remove_dipole": config.removes_dipole, "frame": self.frame}
        if dataset == "data":
            return config.model_copy(update=changes | {"data": entries[0]})
        names = {entry.name.lower() for entry in entries}
        replaced = {y.name: y.sed for y in config.named if y.sed}
        responses = [Response(name=AnyName(name), sed=sed) for name, sed in replaced.items()]
        weights = config.weights.model_copy(
            update={"sky": None, "from_components": None, "from_data": False}
        )
        entries = [_with_known_sed(entry, replaced) for entry in entries]
        responses = [response for response in responses if response.name.lower() not in names]
        of_model = {"data": None, "components": entries, "responses": responses, "weights": weights}
        return config.model_copy(update=changes | of_model)

    def _observer_for(self, config: Config, dataset: Dataset) -> Observer:
        entries = config.datasets[dataset].values()
        key = dataset, *((entry.name, *map(_grid_of, entry.files)) for entry in entries)
        if key not in self._observers:
            setup = _setup_of(config)
            self._observers[key] = Observer(
                self, setup, _output_pixels(setup, dataset, self.options)
            )
        return self._observers[key]

    @property
    def keys(self) -> dict[str, Any]:
        """All that it needs to prepare more maps, and nothing of the sky."""
        config, given = self.config, keys_of(self.config)
        keys = {key: given[key] for key in sorted(_KEYS & given.keys())}
        keys |= {"remove_dipole": config.removes_dipole, "frame": self.frame}
        keys["channels"] = [
            {key: value for key, value in channel.items() if key not in _NOISE_KEYS}
            for channel in given["channels"]
        ]
        keys["responses"] = [{"name": y.name, "sed": keys_of(y.sed)} for y in config.named if y.sed]
        keys["ilc"] = {key: given["ilc"][key] for key in sorted(_ILC_KEYS & given["ilc"].keys())}
        used = {field: {"channels": config.options_of(field).channels} for field in config.fields}
        keys["ilc"]["per_field"] = used
        if config.removes_dipole and config.bandpower_options.mask is not None:
            keys["bandpowers"] = {"mask": keys_of(config.bandpower_options.mask)}
        if config.weights.are_pyilcs:  # Its mask has no apodisation.
            keys["weights"] = {"backend": "pyilc_output", "directory": "."}
        return {"config": keys, "maps": asdict(self.options)}

    def state(self) -> dict[str, Any]:
        """The arrays of its `keys`, with a copy of every file that they name."""
        return packed(self.keys, embeds_files=True)

    def whole_state(self) -> dict[str, Any]:
        """The arrays of its whole config, which keeps the paths of its files."""
        options = None if self._options is None else asdict(self._options)
        return packed({"config": keys_of(self.config), "maps": options}, embeds_files=False)


def preparation_of_state(arrays: Mapping[str, Any]) -> Preparation:
    keys, files = unpacked(arrays)
    options = None if keys["maps"] is None else ArrayOptions(**keys["maps"])
    return Preparation(Config.model_validate(keys["config"]), options, files)


def preparation_of_config(config: Mapping[str, Any] | str | os.PathLike[str]) -> Preparation:
    return Preparation(_detached(keys_of(validated(config))), None)


def preparation_of_arguments(arguments: IlcArguments, sections: Mapping[str, Any]) -> Preparation:
    """A config must have a sky to be valid, so the smallest maps stand in for it at first."""
    is_polarised = any(str(field).upper() != "T" for field in sections.get("fields", "T"))
    splits = sections.get("splits")
    splits = splits if isinstance(splits, int) and 0 < splits <= _defaults.MAX_SPLITS else 1
    blank = np.zeros((len(arguments.frequencies_ghz), splits, *[3] * is_polarised, Healpix(1).size))
    config, _ = config_of(arguments, {}, blank, {"remove_dipole": False, **sections})
    for field in config.fields:
        design_without_maps(IlcSettings.from_config(config, config.ilc.domain, field))
    options = ArrayOptions(
        dict.fromkeys(config.channel_names, bool(arguments.pixel_window)), {}, {}
    )
    return Preparation(_detached(keys_of(config.model_copy(update={"data": None}))), options)


def preparation_like(config: Config, files: Sequence[Reading], frame: Frame | None) -> Preparation:
    """For more maps like those of a finished run. It keeps none of the run's skies."""
    whole = Preparation(
        config.model_copy(update={"frame": frame}), options_like(config, files, frame)
    )
    return Preparation(_detached(whole.keys["config"]), whole.options)


def _detached(keys: Mapping[str, Any]) -> Config:
    """With whole paths, and its own masks and beams: the user may change directory, or those."""
    maps = {key: keys[key] for key in keys.keys() & {"data", "components"}}
    others = copy.deepcopy({key: value for key, value in keys.items() if key not in maps})
    return Config.model_validate(named_freely(others | maps))


def _with_known_sed(component: Component, seds: Mapping[str, Sed]) -> Component:
    """Maps for each channel need none, but the ILC may preserve their name."""
    known = {name.lower(): sed for name, sed in NAMED_SEDS.items()} | {
        n.lower(): s for n, s in seds.items()
    }
    sed = component.sed or known.get(component.name.lower())
    return component.model_copy(update={"sed": sed and Sed.model_validate(sed)})


def _setup_of(config: Config) -> Setup:
    return Setup(*inspect_inputs(config, afresh, (), judges_maps=False), edges=[])


def _grid_of(source: Any) -> tuple[Any, ...]:
    values = source.values
    return np.shape(values), hasattr(values, "wcs") and values.wcs.to_header_string()


def _output_pixels(setup: Setup, dataset: Dataset, options: ArrayOptions) -> OutputPixels:
    """Among those of all the maps that were given: the finest, and of those the most."""
    files = {
        _grid_of(f.file[0]): f
        for y in setup.config.datasets[dataset].values()
        for f in y.sky_files()
    }
    candidates = []
    for file in files.values():
        grid, frame = pixels_of_array(file)
        rotation = Rotation.between(frame, setup.config.frame)
        candidates.append(OutputPixels.of(placed(grid, rotation), file.file[0]))
    chosen = [each for each in candidates if each.pixelisation.resolution == options.resolution]
    return min(chosen or candidates, key=lambda p: (p.pixelisation.spacing, -p.pixelisation.size))


def _judge(config: Config, dataset: Dataset, observer: Observer) -> None:
    """Refuse blank patches, and warn of channels that do not fit each other."""
    for spin, maker in observer.makers.items():
        patches, components = [], config.datasets[dataset]
        for name, component in components.items():
            if spin in observer.setup.metadata.spins[dataset, name]:
                is_observed = dataset == "data" and config.has_observed_maps
                judged = {}
                if component.maps:
                    judged = inspect_maps(
                        component, is_observed, config.bandpower_options.mask, maker.footprint
                    )
                patches.append(
                    {key: BlankPatch(**blank) for key, blank in judged.get("blank", {}).items()}
                )
        if patches:
            used = [config.channel_names[at] for at in maker.instrument.used]
            judge_blank_patches(patches, used, config.ilc.weights_covariances)
