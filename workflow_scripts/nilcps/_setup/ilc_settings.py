"""How a run's weights are defined: the part of its set-up that the ILC and GNILC need."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from nilcps._config.cluster_mask import halos_in
from nilcps._config.schema import Config
from nilcps._config.settings import (
    ClusterSettings,
    ComponentSettings,
    Constraints,
    CovarianceWeighting,
    GnilcSettings,
    HaloRealisation,
    IlcSettings,
    NuisanceSettings,
    ObservationSettings,
    TheorySettings,
    random_start,
)
from nilcps._config.sky import MASKED_HALOS, Halos, LightconeOptions, Sed
from nilcps._defaults import FIRST_REALISATION, LIGHTCONE_STREAM
from nilcps._ilc.design import Design
from nilcps._layout import spin_of
from nilcps._setup.design import design_without_maps
from nilcps._setup.metadata import InputMetadata
from nilcps._setup.theory import cosmology_of
from nilcps._sky.cosmology import SHALLOW_TENSORS
from nilcps._types import Dataset


@dataclass(frozen=True)
class IlcSetup:
    config: Config
    metadata: InputMetadata

    @cached_property
    def observation_settings(self) -> dict[str, ObservationSettings]:
        pixelisations = self.metadata.pixelisations.items()
        return {
            spin: ObservationSettings.from_config(self.config, spin, grids)
            for spin, grids in pixelisations
        }

    def ilc_settings_for(self, domain: Any) -> dict[str, IlcSettings]:
        config = self.config
        ilc_settings: dict[str, IlcSettings] = {}
        for f in config.fields:
            reach, partial = self.metadata.reach[spin_of(f)], self.metadata.partial_channels
            settings = IlcSettings.from_config(config, domain, f, reach, partial)
            draws_noise = any(settings.noise_debias) and config.splits == 1
            has_ratio = settings.groups is not None and settings.groups.ratio is not None
            draws = {
                "noise": self.nuisance_settings(["noise"], f) if draws_noise else None,
                # Akaike's criterion drops the faint mode that tells the index.
                "gnilc": self._gnilc(f, "sampling") if has_ratio else None,
            }
            ilc_settings[f] = settings.model_copy(update=draws)
        return ilc_settings

    @cached_property
    def gnilc_settings(self) -> dict[str, IlcSettings]:
        """GNILC's, without what only the ILC's weights depend on."""
        plain = {
            "preserved": {"cmb": Sed(type="cmb")},
            "constraints": {"cmb": Constraints(deprojected=[{}])},
            "groups": None,
            "noise_debias": [0],
            "noise": None,
            "gain_sigmas": [],
        }
        config, options, ilc = self.config, self.config.foregrounds, self.config.ilc
        if options is None:
            return {}
        # Noisy edges would hide the modes that the deep sky shows.
        by_depth = ilc.covariance_weight == "none" and ilc.domain != "harmonic"
        choice = options.covariance_weight or ("depth" if by_depth else ilc.covariance_weight)

        def own(field: str) -> dict[str, Any]:
            weight = CovarianceWeighting.from_config(config, field, choice)
            return plain | {"gnilc": self._gnilc(field), "covariance_weight": weight}

        return {f: settings.model_copy(update=own(f)) for f, settings in self.ilc_settings.items()}

    def _gnilc(self, field: str, criterion: str | None = None) -> GnilcSettings:
        options, of_field = self.config.gnilc, self.config.options_of(field)
        assert options is not None, "only asked where the config needs it"
        return GnilcSettings(
            nuisance=self.nuisance_settings(options.nuisance, field),
            deprojected=self.config.seds_of(options.deproject),
            extra_modes=options.extra_modes,
            criterion=criterion or options.criterion,
            bias_tolerance=options.bias_tolerance or of_field.bias_tolerance or 0,
        )

    def nuisance_settings(self, names: list[str], field: str) -> NuisanceSettings:
        """As the ILC assumes them: without the channels' errors, and with the run's cosmology."""
        config, spin, sources = self.config, spin_of(field), []
        for component in map(config.nuisance, names):
            has_field = spin in self.metadata.spins.get(("model", component.name), spin)
            if has_field and (config.knows_noise(spin) or not component.is_noise):
                changes = {
                    "number": FIRST_REALISATION["nuisance"] * component.is_random,
                    "splits": 1,
                }
                source = ComponentSettings.from_component(config, component, spin, "model")
                sources.append(source.model_copy(update=changes | {"fields": [field]}))
        drawn = (source.component for source in sources)
        return NuisanceSettings(
            observation=self.observation_settings[spin].with_only(noise=True, errors=False),
            field=field,
            sources=sources,
            theories={
                y.name: self.theory_of(y.theory_kind, spin, y.halos) for y in drawn if y.theory_kind
            },
            tensor=self.theory_of("tensor") if any(source.r for source in sources) else None,
        )

    @cached_property
    def ilc_settings(self) -> dict[str, IlcSettings]:
        return self.ilc_settings_for(self.config.ilc.domain)

    @cached_property
    def designs(self) -> dict[str, Design]:
        """Without their masks."""
        return {
            field: design_without_maps(settings) for field, settings in self.ilc_settings.items()
        }

    def needs_fitted_index(self, ilc_settings: Mapping[str, IlcSettings]) -> bool:
        by_map = (
            each for settings in ilc_settings.values() for each in settings.constraints.values()
        )
        return any(
            constraints.names & self.config.fitted_responses.keys() for constraints in by_map
        )

    def lightcone_of(self, dataset: Dataset) -> HaloRealisation:
        seed, number = random_start(self.config, dataset)
        theory = self.theory_of("lightcone", "T", dataset=dataset)
        return HaloRealisation(theory=theory, seed=seed, number=number)

    @cached_property
    def clusters(self) -> ClusterSettings | None:
        config, simulated = self.config, None
        if (options := config.bandpower_options.mask_clusters) is None:
            return None
        if options.simulate:
            dataset = config.observed_dataset
            (halos,) = halos_in(list(config.datasets[dataset].values()))
            theory = self.theory_of(str(halos.theory_kind), "T", halos.halos, dataset)
            seed, number = random_start(config, dataset)
            simulated = HaloRealisation(
                theory=theory.model_copy(update={"cut": None}),
                seed=seed,
                number=number,
                stream=LIGHTCONE_STREAM if theory.lightcone else halos.name.lower(),
            )
        return ClusterSettings(options=options, frame=self.metadata.frame, simulated=simulated)

    def theory_of(
        self, kind: str, spin: str = "P", halos: Halos | None = None, dataset: Dataset = "model"
    ) -> TheorySettings:
        """They lack r, which only scales the tensor spectra, so that changing it reruns no CAMB."""
        spins = list(self.observation_settings) if kind == "tensor" else [spin]
        lmax = max(self.observation_settings[spin].reach for spin in spins)
        if kind == "tensor" and lmax > SHALLOW_TENSORS and not self.config.needs_tensors(dataset):
            kind = "tensor_template"
        cosmology = cosmology_of(self.config.cosmology_of(dataset))
        of_halos, cut, clusters = kind, None, self.config.bandpower_options.mask_clusters
        if kind == MASKED_HALOS:
            (others,) = halos_in(self.config.components)
            of_halos, halos = str(others.theory_kind), others.halos
        if clusters and dataset == "model" and of_halos in ("halos", "lightcone"):
            cut = tuple(clusters.cut.items())
        lightcone = (
            (self.config.lightcone or LightconeOptions()) if of_halos == "lightcone" else None
        )
        return TheorySettings(
            kind=kind,
            spin=spin,
            cosmology=cosmology,
            halos=halos,
            lightcone=lightcone,
            lmax=lmax,
            cut=cut,
        )
