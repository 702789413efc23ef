"""A config with its files checked: the one set-up of the workflow and of the Python API."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nilcps._config.measurement import TENSOR_RATIO
from nilcps._config.schema import Config, SkyName
from nilcps._config.views import Binning, Instrument, Recipe, Simulation, Source
from nilcps._errors import InputError
from nilcps._ilc.design import Design, check_constraints, check_modes
from nilcps._layout import Layout, group_of
from nilcps._setup.bandpowers import edges_of
from nilcps._setup.design import design_of, design_without_maps
from nilcps._workflow.inspection import Facts, Notes, Remember, inspect_inputs

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Setup:
    config: Config
    facts: Facts
    edges: list[int]
    """Of the bandpowers, if there are any."""

    @cached_property
    def layout(self) -> Layout:
        return self.config.layout

    @cached_property
    def instruments(self) -> dict[str, Instrument]:
        return {group: Instrument.of(self.config, group) for group in self.config.groups}

    def recipes_for(self, domain: Any) -> dict[str, Recipe]:
        reach = self.facts.reach
        return {
            f: Recipe.of(self.config, domain, f, reach[group_of(f)]) for f in self.config.fields
        }

    def recipes_deprojecting(self, option: int) -> dict[str, Recipe]:
        """One entry of ``compare_deprojections``, in every field and at every scale."""
        seds = self.config.seds_of(self.config.compare_deprojections[option])
        return {
            f: one.model_copy(update={"deprojected": [seds]}) for f, one in self.recipes.items()
        }

    @cached_property
    def recipes(self) -> dict[str, Recipe]:
        return self.recipes_for(self.config.ilc.domain)

    @cached_property
    def designs(self) -> dict[str, Design]:
        """Without their masks."""
        return {field: design_without_maps(recipe) for field, recipe in self.recipes.items()}

    def fields_of(self, name: str, sky: SkyName = "model") -> list[str]:
        return [f for f in self.config.fields if group_of(f) in self.facts.groups[sky, name]]

    @property
    def components(self) -> list[str]:
        """Those that are propagated and have any of the run's fields."""
        return [name for name in self.config.component_names if self.fields_of(name)]

    @property
    def noise(self) -> list[str]:
        return [one.name for one in self.config.components if one.is_noise]

    def weight_sky(self, sky: SkyName) -> tuple[SkyName, list[str]]:
        """The components that set the weights of a sky, and the sky that they belong to."""
        own: SkyName = "data" if self.config.weights.from_data else sky
        names = self.config.weight_sky if own == "model" else list(self.config.skies["data"])
        return own, [name for name in names if self.fields_of(name, own)]

    def tolerates_singular(self, sky: SkyName) -> bool:
        """A model of the data may be as small as one component."""
        return self.config.data is not None and self.weight_sky(sky)[0] == "model"

    def sources(self, sky: SkyName = "model") -> list[Source]:
        return [
            Source.of(self.config, name, group, sky)
            for name in self.config.skies[sky]
            for group in self.facts.groups[sky, name]
        ]

    @cached_property
    def simulation(self) -> Simulation:
        return Simulation(
            instruments=self.instruments,
            sources=[source for source in self.sources() if source.component.varies],
            components=self.components,
            weight_sky=[name for name in self.config.weight_sky if self.fields_of(name)],
            noise=self.noise,
            splits=self.config.splits,
        )

    @property
    def whole_signals(self) -> list[str]:
        """Preserved components that show the effect of the other masks, without an input mask."""
        config = self.config
        masked = config.ilc.covariance_mask or (config.bandpowers and config.bandpowers.mask)
        signals = [name for name in self.components if name in config.preserved]
        return [
            name
            for name in signals
            if masked and config.mask is None and config.all_components[name].is_one_sky
        ]

    @property
    def shares_weights(self) -> bool:
        """Whether the model and the data have the same."""
        return self.config.weights.from_data or self.config.weights.backend == "pyilc_output"

    @property
    def needs_tensors(self) -> bool:
        """Whether any sky is drawn with them."""
        return self.config.cosmology.r > 0 or TENSOR_RATIO in self.config.priors

    @property
    def truths(self) -> dict[str, float]:
        """The parameters of the sky that the inference takes as observed, where they are known."""
        config, data = self.config, self.config.skies.get("data")
        if data is None:
            return {
                name: config.cosmology.r if name == TENSOR_RATIO else 1 for name in config.priors
            }
        truths = {}
        for name in config.priors:
            ours, theirs = config.all_components.get(name), data.get(name)
            if name == TENSOR_RATIO and any(one.kind == "cmb" for one in data.values()):
                truths[name] = config.cosmology.r
            elif (
                ours
                and theirs
                and ours.amplitude
                and theirs.model_copy(update={"amplitude": ours.amplitude}) == ours
            ):
                truths[name] = (theirs.amplitude / ours.amplitude) ** 2
        return truths

    @property
    def units(self) -> dict[str, str]:
        """Of each component's own map, of each ILC map and of each cross map."""
        config = self.config
        own = {name: config.unit_of(name) for name in [*config.component_names, *config.preserved]}
        tracers = {
            tracer.name: own[config.component_called(tracer.name)]
            for tracer in config.cross_maps
            if tracer.map is None
        }
        maps = {label: own[name] for label, name in self.layout.signals.items()}
        return tracers | self.facts.cross_units | own | maps

    def notes(self, usable: dict[str, Any] | None = None) -> list[str]:
        """``usable`` replaces the designs' own table of the channels at each scale."""
        config, lines = self.config, []
        tables = usable or {field: design.usable for field, design in self.designs.items()}
        for at, name in enumerate(config.channel_names):
            dropped: dict[str, list[str]] = {}
            for field, table in tables.items():
                if self.recipes[field].reach[at] >= 0 and not table[:, at].all():
                    dropped.setdefault(_listed(np.flatnonzero(~table[:, at])), []).append(field)
            coarse = any(reach[at] < config.lmax for reach in self.facts.reach.values())
            for scales, fields in dropped.items():
                where = "" if fields == config.fields else f" of {', '.join(fields)}"
                cause = "its beam or its pixels do" if coarse else "its beam does"
                lines.append(
                    f"Channel {name} is dropped at scale {scales}{where}, "
                    f"which {cause} not resolve."
                )
        unpolarised = [
            name for name in config.component_names if "P" not in self.facts.groups["model", name]
        ]
        if "P" in config.groups and unpolarised:
            lines.append(f"Taken as unpolarised, with no E or B: {', '.join(unpolarised)}.")
        return lines

    @property
    def description(self) -> dict[str, Any]:
        """The part of ``run.json`` that is known before the run."""
        return {
            "preserved": self.layout.labels,
            "fields": self.layout.preserved,
            "components": self.components,
            "channels": self.config.channel_names,
            "scales": max(len(design.filters) for design in self.designs.values()),
            "scales_of": {field: len(design.filters) for field, design in self.designs.items()},
            "noise": self.noise,
            "units": self.units,
            "f_sky": self.facts.f_sky,
            "truths": self.truths,
            "notes": self.notes(),
            "config": self.config.model_dump(mode="json", exclude_none=True),
        }


def _listed(numbers: Any) -> str:
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ", ".join(f"{r[0]} to {r[-1]}" if len(r) > 3 else ", ".join(map(str, r)) for r in runs)


def _afresh(question: tuple[Any, ...], check: Callable[[], Notes]) -> Notes:
    return check()


def prepare(config: Config, remember: Remember = _afresh, solves_weights: bool = True) -> Setup:
    """Every check that needs no job."""
    field: str
    for field in config.fields:
        # The quick checks first, before any map is read.
        design_without_maps(Recipe.of(config, config.ilc.domain, field))
    facts, edges = inspect_inputs(config, remember), []
    if config.has_bandpowers:
        binning = Binning.of(config)
        edges = remember((binning,), lambda: {"edges": edges_of(binning).tolist()})["edges"]
    setup = Setup(config, facts, edges)
    _check_fields(setup)
    variants = [
        *map(setup.recipes_for, config.domains),
        *map(setup.recipes_deprojecting, range(len(config.compare_deprojections))),
    ]
    for recipes in variants if solves_weights else []:
        for field, recipe in recipes.items():
            design = design_without_maps(recipe)
            check_constraints(design, list(recipe.preserved))
            check_modes(design)
            _check_rank(setup, field, design)
    if config.mask is not None and config.ilc.covariance_mask is not None:
        recipe = setup.recipes[config.fields[0]]
        remember((recipe,), lambda: {"overlap": design_of(recipe).mask is not None})
    _warn_of_weak_spots(setup)
    return setup


def _check_fields(setup: Setup) -> None:
    for sky in setup.config.skies:
        for own, names in (setup.weight_sky(sky), ("model", setup.components)):
            for field in setup.config.fields:
                if not any(field in setup.fields_of(name, own) for name in names):
                    raise InputError(
                        f"fields: no component of the {own} has {field}. Add one that does, or "
                        f"remove {field}."
                    )
    config = setup.config
    named = [
        *(s.component for s in config.scans),
        *(t.name for t in config.cross_maps if t.map is None),
    ]
    for name in [
        *map(config.component_called, named),
        *(n for n in config.priors if n != TENSOR_RATIO),
    ]:
        if name not in setup.components:
            raise InputError(
                f"fields: {name} has none of {', '.join(config.fields)}, so it cannot be inferred, "
                "scanned or crossed. Remove it there, or add its field."
            )


def _check_rank(setup: Setup, field: str, design: Design) -> None:
    config, group = setup.config, group_of(field)
    free = design.usable.sum(axis=1) > 1 + np.array([len(one) for one in design.deprojected])
    channels = int(design.usable.sum(axis=1)[free].max(initial=0))
    for sky in config.skies:
        own, names = setup.weight_sky(sky)
        if sky == "model" and config.inference is not None:
            own, names = "model", setup.components
        elif setup.tolerates_singular(sky):
            continue
        independent = 0
        for component in (config.skies[own][n] for n in names if field in setup.fields_of(n, own)):
            if component.amplitude == 0:
                continue
            if component.kind == "noise":
                independent += sum(one.depth(group != "T").is_noisy for one in config.channels)
            else:
                independent += 1 if component.is_one_sky else len(config.channels)
        if independent < channels:
            raise InputError(
                f"components: the covariance is singular, because {channels} channels see only "
                f"{independent} independent maps"
                f"{'' if config.fields == ['T'] else f' of {field}'}. Add noise (simulate: noise, "
                "with noise_uk_arcmin in each channel), or remove a channel."
            )


def _warn_of_weak_spots(setup: Setup) -> None:
    config = setup.config
    fixed = [
        name
        for name in config.priors
        if name in config.all_components and not config.all_components[name].varies
    ]
    if fixed:
        _log.warning(
            "Every sky of the inference has the same map of %s, so the posterior lacks its sample "
            "variance. Simulate it, or put {realisation} into its path.",
            ", ".join(fixed),
        )
    uneven = any(one.hits_map or one.variance_map for one in config.channels)
    if uneven and config.data is not None and config.splits == 1:
        _log.warning(
            "The data's errors take the noise as even, because only splits would tell it from the "
            "sky. They are too small where it dominates: give splits, or use an ensemble's scatter."
        )
    if config.cosmology.r and all(
        one.kind != "cmb" for sky in config.skies.values() for one in sky.values()
    ):
        _log.warning("cosmology.r has no effect, because no component has simulate: cmb.")
