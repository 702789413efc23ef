"""A config with what its files say: the one set-up of the workflow and of the Python API."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nilcps._config.settings import (
    AnalysisMask,
    ComponentSettings,
    Instrument,
    ObservationSettings,
    SimulationSettings,
    WorkspaceSettings,
)
from nilcps._config.sky import MASKED_HALOS, Component
from nilcps._figures.labels import listed
from nilcps._ilc.weights import WeightLabels
from nilcps._layout import Layout, spin_of
from nilcps._setup.earlier_run import EarlierRun
from nilcps._setup.halos import HaloSettings
from nilcps._setup.ilc_settings import IlcSetup
from nilcps._setup.metadata import remarks_in
from nilcps._types import Dataset


@dataclass(frozen=True)
class Setup(IlcSetup):
    edges: list[int]
    """Of the bandpowers, if there are any."""

    @cached_property
    def layout(self) -> Layout:
        return self.config.layout

    @cached_property
    def instruments(self) -> dict[str, Instrument]:
        return {spin: Instrument.from_config(self.config, spin) for spin in self.config.spins}

    @cached_property
    def workspace_settings(self) -> WorkspaceSettings:
        return WorkspaceSettings.from_config(
            self.config, self.observation_settings, self.analysis_mask
        )

    @property
    def analysis_mask(self) -> AnalysisMask:
        return AnalysisMask.from_config(self.config).model_copy(update={"clusters": self.clusters})

    @property
    def masked_halos(self) -> list[str]:
        """The component that lies in that mask's holes, if there is one."""
        return [y.name for y in self.config.components if y.kind == MASKED_HALOS]

    @cached_property
    def earlier_run(self) -> EarlierRun | None:
        weights = self.config.weights
        is_earlier = weights.backend == "nilcps_output"
        return EarlierRun(weights.directory or "", weights.of) if is_earlier else None

    def weight_labels(self, field: str) -> WeightLabels:
        return WeightLabels.of(self.layout, field, self.config.channel_names, self.metadata.frame)

    @property
    def mapped_channels(self) -> Layout:
        """Those that have a foreground map: in each field, the ones that serve any scale."""
        names = np.array(self.config.channel_names)
        return Layout({f: names[d.usable.any(axis=0)].tolist() for f, d in self.designs.items()})

    def fields_of(self, name: str, dataset: Dataset = "model") -> list[str]:
        return [f for f in self.config.fields if spin_of(f) in self.metadata.spins[dataset, name]]

    def components_of(self, dataset: Dataset) -> list[str]:
        """Those that are propagated and have any of the run's fields."""
        names = self.config.component_names if dataset == "model" else self.config.datasets[dataset]
        return [name for name in names if self.fields_of(name, dataset)]

    @property
    def components(self) -> list[str]:
        return self.components_of("model")

    @property
    def noise(self) -> list[str]:
        return [component.name for component in self.config.components if component.is_noise]

    @property
    def unvarying(self) -> list[str]:
        """The model's components that are the same in every sky, propagated or not."""
        named = self.config.all_components.items()
        return [name for name, component in named if not component.varies and self.fields_of(name)]

    def weight_components(self, dataset: Dataset) -> tuple[Dataset, list[str]]:
        """Whose components set the weights of the model or of the data, and their names."""
        owner: Dataset = "data" if self.config.weights.from_data else dataset
        names = self.config.weight_components if owner == "model" else self.config.datasets["data"]
        return owner, [name for name in names if self.fields_of(name, owner)]

    def source(self, name: str, spin: str, dataset: Dataset) -> ComponentSettings:
        source = ComponentSettings.from_config(self.config, name, spin, dataset)
        if source.component.kind != MASKED_HALOS:
            return source
        has_monopole = self.theory_of(MASKED_HALOS, spin).lightcone is None
        return source.model_copy(update={"clusters": self.clusters, "has_monopole": has_monopole})

    def sources(self, dataset: Dataset = "model") -> list[ComponentSettings]:
        return [
            self.source(name, spin, dataset)
            for name in self.config.datasets[dataset]
            for spin in self.metadata.spins[dataset, name]
        ]

    def observation_settings_of(self, source: ComponentSettings) -> ObservationSettings:
        """Without what its component does not depend on."""
        kind, meets_the_optics = source.component.kind, source.component.meets_the_optics
        return self.observation_settings[source.spin].with_only(kind == "noise", meets_the_optics)

    @cached_property
    def simulation(self) -> SimulationSettings:
        return SimulationSettings(
            observation_settings=self.observation_settings,
            sources=[source for source in self.sources() if source.component.varies]
            if self.components
            else [],
            components=self.components,
            weight_components=[
                name for name in self.config.weight_components if self.fields_of(name)
            ],
            noise=self.noise,
        )

    @cached_property
    def halos(self) -> list[HaloSettings]:
        """The populations whose trispectrum is in the errors."""
        if "T" not in self.config.fields:
            return []
        components = self.config.components
        groups = [[y] for y in components if y.kind == "halos"]
        groups.append([y for y in components if y.kind in ("halo_tsz", "halo_cib")])
        signal = self.config.fitted_tsz
        if signal and not any(y.name == signal and y.is_tsz_of_halos for y in components):
            # A likelihood then takes the lightcone's for its theory.
            sed = next(sed for sed in self.config.preserved.values() if sed.is_compton)
            groups[-1].append(Component(name=signal, simulate="halo_tsz", sed=sed))
        return [
            HaloSettings(
                theory=self.theory_of(str(group[0].theory_kind), "T", group[0].halos),
                components=group,
                instrument=self.instruments["T"],
                preserved=self.config.preserved,
            )
            for group in filter(None, groups)
        ]

    def kernel_shares(self, dataset: Dataset) -> list[float] | None:
        """Each scale's `Design.kernel_share`, if this sky's weights have seen its halos."""
        owner, names = self.weight_components(dataset)
        tsz = {y.name for each in self.halos for y in each.components if y.is_tsz_of_halos}
        sees_them = tsz and owner == dataset and (dataset == "data" or tsz <= set(names))
        if not sees_them or self.config.weights.are_saved:
            return None
        design = self.designs["T"]
        return [design.kernel_share(scale) for scale in range(len(design.filters))]

    @property
    def maps_of_halos(self) -> list[str]:
        """The labels of those whose signal is the tSZ of the `halos`."""
        seds = [y.sed for each in self.halos for y in each.components if y.is_tsz_of_halos]
        has_tsz = any(sed and sed.is_compton for sed in seds)
        return self.config.compton_maps if has_tsz else []

    def jackknifed(self, dataset: Dataset) -> list[str]:
        """The labels of the maps that may hold clusters which the `halos` do not describe."""
        components = self.config.datasets.get(dataset, {}).values()
        if self.maps_of_halos or all(y.is_gaussian for y in components):
            return []
        return self.config.compton_maps

    @property
    def one_map_signals(self) -> list[str]:
        signals = (name for name in self.components if name in self.layout.signals.values())
        return [name for name in signals if self.config.all_components[name].is_one_sky]

    @cached_property
    def correlated(self) -> dict[str, list[str]]:
        """For each signal that has any, the components that `may_trace` it."""
        named = {name: self.config.all_components[name] for name in self.components}
        partners = {
            signal: [name for name, y in named.items() if y.may_trace(named[signal])]
            for signal in dict.fromkeys(self.layout.signals.values())
            if signal in named
        }
        return {signal: names for signal, names in partners.items() if names}

    @property
    def correlated_partners(self) -> list[str]:
        return [y for y in self.components if any(y in names for names in self.correlated.values())]

    def knows_signal(self, field: str) -> bool:
        """Whether the model has a signal in this field, and so shows what the masks do to it."""
        for name in self.one_map_signals:
            signal = self.config.all_components[name]
            spectrum = {"T": signal.spectrum, "E": signal.spectrum_ee, "B": signal.spectrum_bb}
            has_power = signal.amplitude and (signal.kind != "gaussian" or spectrum[field])
            if has_power and spin_of(field) in self.metadata.spins["model", name]:
                return True
        return False

    def has_contaminants(self, fields: Collection[str]) -> bool:
        """Whether the model has more than the signal, in some ILC map of these fields."""
        maps = [(name, field) for name, field in self.layout.signals_and_fields if field in fields]
        return any(
            y != name and f in self.fields_of(y) for name, f in maps for y in self.components
        )

    @property
    def shares_weights(self) -> bool:
        """Whether the model and the data have the same."""
        return self.config.weights.from_data or self.config.weights.are_saved

    @property
    def tensors(self) -> dict[str, float]:
        """The r in each CMB component of the model."""
        return {
            component.name: self.config.cosmology.r
            for component in self.config.components
            if component.kind == "cmb"
        }

    @property
    def units(self) -> dict[str, str]:
        """Of each component's own map, of each ILC map, and of any other map that is read."""
        config = self.config
        names = config.component_names or list(config.datasets["data"])
        by_name = {name: config.unit_of(name) for name in [*names, *config.preserved]}
        by_map = {label: by_name[name] for label, (name, _) in self.layout.maps.items()}
        return self.metadata.other_units | by_name | by_map

    def notes(self, usable: dict[str, Any] | None = None) -> list[str]:
        """``usable`` replaces the designs' own table of the channels at each scale."""
        config, lines, out_of_range = self.config, [], dict[str, list[str]]()
        tables = usable or {field: design.usable for field, design in self.designs.items()}
        for at, name in enumerate(config.channel_names):
            dropped: dict[str, list[str]] = {}
            for field, table in tables.items():
                if self.ilc_settings[field].reach[at] >= 0 and not table[:, at].all():
                    dropped.setdefault(_listed(np.flatnonzero(~table[:, at])), []).append(field)
            channel = config.channels[at]
            coarse = any(reach[at] < config.lmax for reach in self.metadata.reach.values())
            for scales, fields in dropped.items():
                where = "" if fields == config.fields else f" of {', '.join(fields)}"
                cause = "its beam or its pixels do" if coarse else "its beam does"
                if channel.lmin or channel.lmax or channel.transfer_file or channel.mask:
                    out_of_range.setdefault(scales + where, []).append(name)
                else:
                    lines.append(
                        f"Channel {name} is dropped at scale {scales}{where}, "
                        f"which {cause} not resolve."
                    )
        for scales, names in out_of_range.items():
            lines.append(f"Out of range at scale {scales}, and not used there: {listed(names)}.")
        unpolarised = [
            name for name in config.component_names if "P" not in self.metadata.spins["model", name]
        ]
        if config.removes_dipole and "T" in config.fields:
            lines.append(
                "Each channel's monopole and dipole are fitted on the kept sky, and removed."
            )
        if "P" in config.spins and unpolarised:
            lines.append(f"Taken as unpolarised, with no E or B: {', '.join(unpolarised)}.")
        return lines + remarks_in(self.metadata.readings)

    @property
    def description(self) -> dict[str, Any]:
        """The part of ``run.json`` that is known before the run."""
        return {
            "preserved": self.layout.labels,
            "fields": self.layout.preserved,
            "variants": self.layout.variants,
            "components": self.components,
            "channels": self.config.channel_names,
            "channels_of": self.mapped_channels.preserved,
            "scales": max(len(design.filters) for design in self.designs.values()),
            "scales_of": {field: len(design.filters) for field, design in self.designs.items()},
            "noise": self.noise,
            "units": self.units,
            "f_sky": self.metadata.f_sky,
            "notes": self.notes(),
            "frame": self.metadata.frame,
            "files": self.metadata.readings,
            "config": self.config.model_dump(mode="json", exclude_none=True),
        }


def _listed(numbers: Any) -> str:
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ", ".join(f"{r[0]} to {r[-1]}" if len(r) > 3 else ", ".join(map(str, r)) for r in runs)
