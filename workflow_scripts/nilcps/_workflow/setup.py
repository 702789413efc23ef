"""A config with what its files say: the one set-up of the workflow and of the Python API."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nilcps._config.measurement import TENSOR_RATIO
from nilcps._config.schema import SkyName
from nilcps._config.views import (
    Binning,
    Instrument,
    Measuring,
    Modelling,
    Observing,
    Simulation,
    Source,
)
from nilcps._ilc.weights import WeightLabels
from nilcps._layout import Layout, group_of
from nilcps._setup.earlier_run import EarlierRun
from nilcps._setup.models import cosmology_of
from nilcps._sky.cosmology import camb_values
from nilcps._workflow.readings import remarks_in
from nilcps._workflow.recipes import Recipes


@dataclass(frozen=True)
class Setup(Recipes):
    edges: list[int]
    """Of the bandpowers, if there are any."""

    @cached_property
    def layout(self) -> Layout:
        return self.config.layout

    @cached_property
    def instruments(self) -> dict[str, Instrument]:
        return {group: Instrument.of(self.config, group) for group in self.config.groups}

    @cached_property
    def binning(self) -> Binning:
        return Binning.of(self.config, self.observings)

    @property
    def compared_skies(self) -> list[SkyName]:
        """Those whose deprojections are compared. The data need a way to remove their noise."""
        config = self.config
        skies = [sky for sky in config.skies if sky == "model" or config.can_remove_noise]
        return skies if config.compare_deprojections else []

    @cached_property
    def earlier_run(self) -> EarlierRun | None:
        weights = self.config.weights
        is_earlier = weights.backend == "nilcps_output"
        return EarlierRun(weights.directory or "", weights.of) if is_earlier else None

    def weight_labels(self, field: str) -> WeightLabels:
        maps = self.layout.preserved[field]
        return WeightLabels(maps, self.config.channel_names, self.facts.frame)

    @property
    def mapped_channels(self) -> Layout:
        """Those that have a foreground map: in each field, the ones that serve any scale."""
        names = np.array(self.config.channel_names)
        return Layout({f: names[d.usable.any(axis=0)].tolist() for f, d in self.designs.items()})

    @property
    def foreground_labels(self) -> list[str]:
        """Of GNILC's maps, beside the ILC's."""
        labels = self.config.channel_layout.labels if self.config.foregrounds else []
        return [f"foreground_{label}" for label in labels]

    @property
    def separated_skies(self) -> list[SkyName]:
        """Those that GNILC runs on. It would take a model without its nuisance for too clean."""
        config, options = self.config, self.config.foregrounds
        if options is None:
            return []
        is_whole = all(config.nuisance(y).name in config.component_names for y in options.nuisance)
        return [sky for sky in config.skies if sky == "data" or is_whole]

    @property
    def foregrounds(self) -> list[str]:
        """The model's, if GNILC runs on it."""
        names = self.config.foreground_names if "model" in self.separated_skies else []
        return [name for name in names if name in self.components]

    def fields_of(self, name: str, sky: SkyName = "model") -> list[str]:
        return [f for f in self.config.fields if group_of(f) in self.facts.groups[sky, name]]

    def components_of(self, sky: SkyName) -> list[str]:
        """Those that are propagated and have any of the run's fields."""
        names = self.config.component_names if sky == "model" else self.config.skies[sky]
        return [name for name in names if self.fields_of(name, sky)]

    @property
    def components(self) -> list[str]:
        return self.components_of("model")

    @property
    def noise(self) -> list[str]:
        return [one.name for one in self.config.components if one.is_noise]

    @property
    def noise_with_fields(self) -> list[str]:
        return [name for name in self.noise if name in self.components]

    @property
    def unvarying(self) -> list[str]:
        """The model's components that are the same in every sky, propagated or not."""
        named = self.config.all_components.items()
        return [name for name, one in named if not one.varies and self.fields_of(name)]

    def weight_sky(self, sky: SkyName, is_scan: bool = False) -> tuple[SkyName, list[str]]:
        """The components that set the weights of a sky, and the sky that they belong to.

        A scan changes the model, to which the data's weights could not respond.
        """
        own: SkyName = "data" if self.config.weights.from_data and not is_scan else sky
        names = self.config.weight_sky if own == "model" else list(self.config.skies["data"])
        return own, [name for name in names if self.fields_of(name, own)]

    def sources(self, sky: SkyName = "model") -> list[Source]:
        return [
            Source.of(self.config, name, group, sky)
            for name in self.config.skies[sky]
            for group in self.facts.groups[sky, name]
        ]

    def observing_of(self, source: Source) -> Observing:
        """Without what its component does not depend on."""
        kind, meets_the_optics = source.component.kind, source.component.meets_the_optics
        return self.observings[source.group].with_only(kind == "noise", meets_the_optics)

    @cached_property
    def simulation(self) -> Simulation:
        return Simulation(
            observings=self.observings,
            sources=[one for one in self.sources() if one.component.varies]
            if self.components
            else [],
            components=self.components,
            weight_sky=[name for name in self.config.weight_sky if self.fields_of(name)],
            noise=self.noise,
        )

    @property
    def measuring(self) -> Measuring:
        config = self.config

        def follows_the_cosmology(name: str) -> bool:
            own = config.skies[config.main_sky].get(name)
            if own is not None and own.kind == "cmb":
                return True
            return name.lower() == "cmb" and config.has_observed_maps

        return Measuring(
            same_weights=self.shares_weights,
            has_errors=config.has_errors,
            cmb_maps=list(filter(follows_the_cosmology, config.preserved)),
            fitted=config.fitted_signal if config.likelihood else None,
            r=config.cosmology.r,
            units={name: config.unit_of(name) for name in config.preserved},
            compton_maps=[
                name for name, sed in config.preserved.items() if sed.type in ("tsz", "rsz")
            ],
        )

    @property
    def _one_sky_signals(self) -> list[str]:
        signals = (name for name in self.components if name in self.config.preserved)
        return [name for name in signals if self.config.all_components[name].is_one_sky]

    def knows_signal(self, field: str) -> bool:
        """Whether the model has a signal in this field, and so shows what the masks do to it."""
        for name in self._one_sky_signals:
            signal = self.config.all_components[name]
            spectrum = {"T": signal.spectrum, "E": signal.spectrum_ee, "B": signal.spectrum_bb}
            has_power = signal.amplitude and (signal.kind != "gaussian" or spectrum[field])
            if has_power and group_of(field) in self.facts.groups["model", name]:
                return True
        return False

    @property
    def whole_signals(self) -> list[str]:
        """Preserved components that are their own unmasked sky, where other masks act."""
        config = self.config
        masked = config.ilc.covariance_mask or config.binning.mask
        return (
            self._one_sky_signals
            if masked and not (config.cuts_inputs or config.has_errors)
            else []
        )

    @property
    def shares_weights(self) -> bool:
        """Whether the model and the data have the same."""
        return self.config.weights.from_data or self.config.weights.are_saved

    @property
    def tensors(self) -> dict[str, float]:
        """The r in each CMB component of the model."""
        return {
            one.name: self.config.cosmology.r for one in self.config.components if one.kind == "cmb"
        }

    @property
    def truths(self) -> dict[str, float]:
        """The parameters of the sky that the inference takes as observed, where they are known."""
        config, data = self.config, self.config.skies.get("data")
        if data is None:
            return {
                name: config.cosmology.r if name == TENSOR_RATIO else 1 for name in config.priors
            }
        truths = {}
        same_cosmology = self.theory_of("cmb", config.groups[0]) == self.theory_of(
            "cmb", config.groups[0], sky="data"
        )
        for name in config.priors:
            ours, theirs = config.all_components.get(name), data.get(name)
            if name == TENSOR_RATIO:
                # An amplitude multiplies the whole map, and so its tensors too.
                of_model, of_data = (
                    sum(one.amplitude**2 for one in sky.values() if one.kind == "cmb")
                    for sky in (config.all_components, data)
                )
                if of_model and of_data:
                    truths[name] = config.cosmology_of("data").r * of_data / of_model
            elif (
                ours
                and theirs
                and ours.amplitude
                and (ours.kind not in ("cmb", "halos") or same_cosmology)
                and theirs.model_copy(update={"amplitude": ours.amplitude}) == ours
            ):
                truths[name] = (theirs.amplitude / ours.amplitude) ** 2
        return truths

    @property
    def true_cosmology(self) -> dict[str, float]:
        """By CAMB's names, if the observed sky's CMB is simulated."""
        sky = self.config.observed_sky
        cosmology = self.config.cosmology_of(sky)
        amplitudes = [one.amplitude for one in self.config.skies[sky].values() if one.kind == "cmb"]
        if amplitudes != [1]:
            return {}
        return {"Alens": 1, "r": cosmology.r} | camb_values(cosmology_of(cosmology))

    @property
    def modelling(self) -> Modelling:
        return Modelling.of(self.config, self.components, self.edges)

    @property
    def units(self) -> dict[str, str]:
        """Of each component's own map, of each ILC map and of each cross map."""
        config = self.config
        names = config.component_names or list(config.skies["data"])
        own = {name: config.unit_of(name) for name in [*names, *config.preserved]}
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
        if config.removes_dipole and "T" in config.fields:
            lines.append(
                "Each channel's monopole and dipole are fitted on the kept sky, and removed."
            )
        if "P" in config.groups and unpolarised:
            lines.append(f"Taken as unpolarised, with no E or B: {', '.join(unpolarised)}.")
        return lines + remarks_in(self.facts.readings)

    @property
    def description(self) -> dict[str, Any]:
        """The part of ``run.json`` that is known before the run."""
        return {
            "preserved": self.layout.labels,
            "fields": self.layout.preserved,
            "components": self.components,
            "channels": self.config.channel_names,
            "channels_of": self.mapped_channels.preserved,
            "scales": max(len(design.filters) for design in self.designs.values()),
            "scales_of": {field: len(design.filters) for field, design in self.designs.items()},
            "noise": self.noise,
            "units": self.units,
            "f_sky": self.facts.f_sky,
            "truths": self.truths,
            "true_cosmology": self.true_cosmology,
            "notes": self.notes(),
            "frame": self.facts.frame,
            "files": self.facts.readings,
            "config": self.config.model_dump(mode="json", exclude_none=True),
        }


def _listed(numbers: Any) -> str:
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ", ".join(f"{r[0]} to {r[-1]}" if len(r) > 3 else ", ".join(map(str, r)) for r in runs)
