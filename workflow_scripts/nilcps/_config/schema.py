"""The whole config, and what follows from it."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from nilcps import _defaults
from nilcps._analyses.cib_scan import config as cib_scan_section
from nilcps._analyses.cib_scan.config import CibScanOptions
from nilcps._analyses.closure.config import ClosureOptions
from nilcps._analyses.coupling import config as coupling_section
from nilcps._analyses.cross import config as cross_section
from nilcps._analyses.cross.config import CrossMap
from nilcps._analyses.deprojections import config as deprojections_section
from nilcps._analyses.deprojections.config import Choice
from nilcps._analyses.domains import config as domains_section
from nilcps._analyses.ensemble import config as ensemble_section
from nilcps._analyses.foregrounds.config import ForegroundOptions
from nilcps._analyses.inference import config as inference_section
from nilcps._analyses.inference.config import InferenceOptions
from nilcps._analyses.likelihood import config as likelihood_section
from nilcps._analyses.likelihood.config import LikelihoodOptions
from nilcps._analyses.output_maps import config as output_maps_section
from nilcps._analyses.output_maps.config import OutputMapOptions
from nilcps._analyses.scans import config as scans_section
from nilcps._analyses.scans.config import Scan
from nilcps._analyses.stacks import config as stacks_section
from nilcps._analyses.stacks.config import Stack
from nilcps._analyses.terms import config as terms_section
from nilcps._analyses.terms.config import BudgetOptions, TermOptions
from nilcps._config.base import (
    ONE_OR_MORE,
    Count,
    Directory,
    Index,
    Section,
    SimulationCount,
    suggestion,
)
from nilcps._config.cosmology import Cosmology
from nilcps._config.data import BandpowerOptions, Data
from nilcps._config.figures import FigureOptions
from nilcps._config.files import FrameName, HolesFile, Mask
from nilcps._config.ilc import (
    Domain,
    FieldName,
    FieldOptions,
    IlcOptions,
    MapOptions,
    Needlets,
    WeightOptions,
)
from nilcps._config.instrument import Channel, Errors
from nilcps._config.sky import NAMED_SEDS, Component, LightconeOptions, Response, Sed
from nilcps._defaults import TENSOR_RATIO
from nilcps._files.units import DIMENSIONLESS, KELVIN, is_dimensionless
from nilcps._layout import Layout, spin_of
from nilcps._types import Dataset

Fields = Annotated[
    list[FieldName],
    Field(min_length=1),
    BeforeValidator(lambda value: list(value) if isinstance(value, str) else value),
    AfterValidator(lambda fields: [field for field in "TEB" if field in fields]),
]

ANALYSIS_CHECKS = (
    terms_section.check,
    inference_section.check,
    likelihood_section.check,
    ensemble_section.check,
    scans_section.check,
    cross_section.check,
    stacks_section.check,
    cib_scan_section.check,
    coupling_section.check,
    domains_section.check,
    deprojections_section.check,
    output_maps_section.check,
)


class Config(Section):
    output_dir: Directory = "results"
    seed: Index = 0
    nside: Annotated[Count, Field(le=_defaults.MAX_NSIDE)]
    lmax: Annotated[Count, Field(ge=2, le=_defaults.MAX_LMAX)]
    frame: FrameName | None = None
    fields: Fields = Field(default=["T"])
    splits: Annotated[Count, Field(le=_defaults.MAX_SPLITS)] = 1
    channels: Annotated[list[Channel], Field(min_length=1, max_length=_defaults.MAX_CHANNELS)]
    components: list[Component] = Field(default=[], max_length=_defaults.MAX_COMPONENTS)
    data: Data | None = None
    responses: list[Response] = Field(default=[])
    cosmology: Cosmology = Field(default_factory=Cosmology)
    lightcone: LightconeOptions | None = None
    mask: Mask | None = None
    inpaint: HolesFile | None = None
    remove_dipole: bool | None = None
    needlets: Needlets | None = None
    ilc: IlcOptions
    foregrounds: ForegroundOptions | None = None
    weights: WeightOptions = Field(default_factory=WeightOptions)
    terms: TermOptions = Field(default_factory=TermOptions)
    closure: ClosureOptions = Field(default_factory=ClosureOptions)
    bandpowers: BandpowerOptions | None = None
    output_maps: OutputMapOptions | None = None
    inference: InferenceOptions | None = None
    likelihood: LikelihoodOptions | None = None
    cross_maps: Annotated[list[CrossMap], ONE_OR_MORE] = Field(default=[])
    stacks: Annotated[list[Stack], ONE_OR_MORE] = Field(default=[])
    cib_scan: CibScanOptions | None = None
    coupling_matrices: bool = False
    compare_domains: bool = False
    compare_deprojections: list[Choice] = Field(default=[], max_length=_defaults.MAX_COMPARISONS)
    realisations: SimulationCount = 1
    scans: Annotated[list[Scan], ONE_OR_MORE] = Field(default=[])
    budget: BudgetOptions = Field(default_factory=BudgetOptions)
    figures: FigureOptions = Field(default_factory=FigureOptions)

    @property
    def channel_names(self) -> list[str]:
        return [channel.name for channel in self.channels]

    @property
    def component_names(self) -> list[str]:
        return [component.name for component in self.components]

    @property
    def all_components(self) -> dict[str, Component]:
        """Those that are propagated, and those that only set the weights."""
        return {
            component.name: component for component in self.components + (self.weights.sky or [])
        }

    @property
    def datasets(self) -> dict[Dataset, dict[str, Component]]:
        """Those of the two that the run has."""
        data = (
            {component.name: component for component in self.data.components} if self.data else {}
        )
        both: dict[Dataset, dict[str, Component]] = {"model": self.all_components, "data": data}
        return {name: components for name, components in both.items() if components}

    @property
    def main_dataset(self) -> Dataset:
        """The one whose inputs, weights and band limit are shown."""
        return "model" if self.components else "data"

    @property
    def observed_dataset(self) -> Dataset:
        """Without data, a measurement is a forecast on the model's sky."""
        return "model" if self.data is None else "data"

    @property
    def has_observed_maps(self) -> bool:
        return self.data is not None and self.data.maps is not None

    @property
    def removes_dipole(self) -> bool:
        return self.has_observed_maps if self.remove_dipole is None else self.remove_dipole

    @property
    def masks(self) -> dict[str, Mask]:
        """Those that are set, by their key."""
        masks = {
            "mask": self.mask,
            "ilc.covariance_mask": self.ilc.covariance_mask,
            "bandpowers.mask": self.bandpower_options.mask,
        }
        return {key: mask for key, mask in masks.items() if mask is not None}

    @property
    def channel_masks(self) -> dict[str, Mask]:
        """Those that are set, by the channel's name."""
        return {channel.name: channel.mask for channel in self.channels if channel.mask}

    @property
    def cuts_inputs(self) -> bool:
        """Whether the input maps are masked, filled or filtered in their pixels."""
        of_channels = (channel.mask or channel.fourier_filter for channel in self.channels)
        return self.mask is not None or self.inpaint is not None or any(of_channels)

    @property
    def has_chromatic_beams(self) -> bool:
        return any(channel.beam_chromaticity for channel in self.channels)

    @property
    def channels_share_the_signal(self) -> bool:
        """Whether all give the same modes of it. If not, what passes depends on the weights."""
        keys = ((c.mask, c.fourier_filter, c.beam_chromaticity) for c in self.channels)
        return not any(map(any, keys))

    @property
    def keeps_skies_whole(self) -> bool:
        """Whether a sky that is one map reaches every channel as that map."""
        return not (self.cuts_inputs or self.has_errors or self.has_chromatic_beams)

    @property
    def has_errors(self) -> bool:
        return any(channel.errors not in (None, Errors()) for channel in self.channels)

    @property
    def gain_sigmas(self) -> list[float]:
        """For each channel, or empty if no gain is uncertain."""
        sigmas = [channel.gain_sigma or 0 for channel in self.channels]
        return sigmas if any(sigmas) else []

    @property
    def bandpower_options(self) -> BandpowerOptions:
        return self.bandpowers or BandpowerOptions()

    @property
    def realisation_count(self) -> int:
        """How many skies of the model are read from paths with {realisation}."""
        of_inference = self.inference.skies if self.inference else 1
        return max(
            self.realisations, of_inference, likelihood_section.template_realisations(self).stop
        )

    @property
    def cmb_responses(self) -> list[str]:
        """The preserved names that have the CMB's."""
        return [name for name, sed in self.preserved.items() if sed.type == "cmb"]

    @property
    def compton_maps(self) -> list[str]:
        """The labels of the maps that preserve the tSZ."""
        maps, seds = self.layout.maps.items(), self.preserved
        return [label for label, (name, _) in maps if seds[name].is_compton]

    @property
    def fitted_tsz(self) -> str | None:
        """The name of the signal, if a likelihood fits the halos' parameters."""
        fits_halos = likelihood_section.options_of(self).fits_halos
        return likelihood_section.fitted_signal(self) if fits_halos else None

    def needs_tensors(self, dataset: Dataset = "model") -> bool:
        """Whether any of its realisations is drawn with them."""
        return self.cosmology_of(dataset).r > 0 or TENSOR_RATIO in inference_section.priors_of(self)

    def cosmology_of(self, dataset: Dataset) -> Cosmology:
        mock = self.data.mock if self.data and dataset == "data" else None
        return (mock and mock.cosmology) or self.cosmology

    @property
    def spins(self) -> list[str]:
        return list(dict.fromkeys(map(spin_of, self.fields)))

    @property
    def weight_components(self) -> list[str]:
        """The components whose sum sets the model's weights."""
        of_weights = [component.name for component in self.weights.sky or []]
        propagated = [self.component_called(name) for name in self.weights.from_components or []]
        return of_weights + propagated or self.component_names

    @property
    def preserved(self) -> dict[str, Sed]:
        """The response of each ILC map's signal, by the name of the map."""
        of_variants = {
            name: self._response(f"ilc.variants.{name}.preserve", variant.preserve)[1]
            for name, variant in self.ilc.variants.items()
        }
        return self.seds_of(self.ilc.preserve, "ilc.preserve") | of_variants

    @property
    def variant_signals(self) -> dict[str, str]:
        """The name of what each variant preserves."""
        return {
            name: self._response(f"ilc.variants.{name}.preserve", variant.preserve)[0]
            for name, variant in self.ilc.variants.items()
        }

    @property
    def layout(self) -> Layout:
        """The tSZ and µ are not polarised, so they have no E or B map."""
        polarised = [name for name, sed in self.preserved.items() if not sed.is_distortion]
        names: dict[str, list[str]] = {
            f: list(self.preserved) if f == "T" else polarised for f in self.fields
        }
        return Layout(names, self.variant_signals)

    @property
    def channel_layout(self) -> Layout:
        """That of GNILC's maps."""
        return Layout(dict.fromkeys(self.fields, self.channel_names))

    def options_of(self, field: str) -> FieldOptions:
        """A field's own ILC settings, with the common ones where it has none."""
        common = FieldOptions.model_construct(
            needlets=self.needlets,
            channels=self.channel_names,
            deproject=self.ilc.deproject,
            bias_tolerance=self.ilc.bias_tolerance,
        )
        overrides = dict(self.ilc.per_field.get(field, {}))  # type: ignore[call-overload]
        return common.model_copy(update={key: v for key, v in overrides.items() if v is not None})

    def options_of_map(self, field: str, name: str) -> MapOptions:
        """Those of its label, or else of its name, a variant's signal, its field, or the ILC."""
        by_name = {key.lower(): options for key, options in self.ilc.per_map.items()}
        layers: list[Any] = []
        if (variant := self.ilc.variants.get(name)) is not None:
            signal = variant.preserve.lower()
            layers += [by_name.get(signal), by_name.get(f"{signal}_{field.lower()}"), variant]
        layers += [by_name.get(name.lower()), by_name.get(f"{name}_{field}".lower())]
        keys: dict[str, Any] = {
            "deproject": self.options_of(field).deproject,
            "partial_deprojection": self.ilc.partial_deprojection,
        }
        for options in filter(None, layers):
            keys |= {key: value for key, value in options if key in keys and value is not None}
        return MapOptions.model_construct(None, **keys)

    def deprojected_in(self, field: str, name: str) -> list[dict[str, Sed]]:
        """From one map: one entry for all scales, or one for each."""
        return [self.seds_of(names) for names in self.options_of_map(field, name).deproject or []]

    @property
    def gnilc(self) -> ForegroundOptions | None:
        """Its options, if anything needs it."""
        has_ratio = self.ilc.groups is not None and self.ilc.groups.ratio is not None
        return self.foregrounds or (ForegroundOptions() if has_ratio else None)

    def nuisance(self, name: str) -> Component:
        """The model's component of that name. The CMB and the noise need none."""
        simulated = [component for component in self.components if component.kind == name.lower()]
        if name.lower() in ("cmb", "noise") and name.lower() not in map(
            str.lower, self.component_names
        ):
            return (
                simulated[0] if simulated else Component(name=name.lower(), simulate=name.lower())
            )
        return self.all_components[self.component_called(name, "foregrounds.nuisance")]

    def knows_noise(self, spin: str) -> bool:
        """Whether noise can be read or drawn for every channel that has these fields."""
        used = {
            n for f in self.fields if spin_of(f) == spin for n in self.options_of(f).channels or []
        }
        depths = (channel.depth(spin != "T") for channel in self.channels if channel.name in used)
        return self.nuisance("noise").kind != "noise" or all(depth.is_noisy for depth in depths)

    @property
    def knows_all_noise(self) -> bool:
        return all(map(self.knows_noise, self.spins))

    @property
    def can_remove_noise(self) -> bool:
        return self.splits > 1 or self.knows_all_noise

    def seds_of(self, names: list[str], key: str = "ilc.deproject") -> dict[str, Sed]:
        return dict(self._response(key, name) for name in names)

    @property
    def domains(self) -> list[Domain]:
        return ["needlet", "harmonic", "pixel"] if self.compare_domains else [self.ilc.domain]

    @property
    def has_bandpowers(self) -> bool:
        sections = (
            self.bandpowers,
            self.data,
            self.inference,
            self.likelihood,
            self.foregrounds,
            self.ilc.covariance_mask,
            self.compare_deprojections or None,
            cross_section.tracers_of(self) or None,
        )
        return (
            self.splits > 1
            or self.fields != ["T"]
            or any(section is not None for section in sections)
        )

    def component_called(self, name: str, key: str = "weights.from_components") -> str:
        """A propagated component's own spelling of ``name``."""
        for known in self.component_names:
            if known.lower() == name.lower():
                return known
        raise ValueError(
            f"{key}: no component is called {name}. {suggestion(name, self.component_names)}"
        )

    def unit_of(self, name: str) -> str:
        """The unit of a component's own map, or of the ILC map that preserves it."""
        component = self.datasets[self.main_dataset].get(name)
        sed = self.preserved.get(name) or (component and component.sed)
        section = component and (component.map.within(component) if component.map else component)
        declared = (section and section.unit) or ""
        return (
            DIMENSIONLESS if (sed and sed.is_distortion) or is_dimensionless(declared) else KELVIN
        )

    @property
    def named(self) -> list[Component | Response]:
        return [*self.components, *(self.weights.sky or []), *self.responses]

    @property
    def fitted_responses(self) -> dict[str, Any]:
        """Those whose index a job finds, so that the ILC's design must wait for it."""
        return self.cib_scan.responses if self.cib_scan else {}

    def _response(self, key: str, name: str) -> tuple[str, Sed]:
        known: dict[str, Any] = NAMED_SEDS | self.fitted_responses
        for entry in self.named:
            known.pop(entry.name.lower(), None)
            known[entry.name] = entry.sed
        for candidate, sed in known.items():
            if candidate.lower() == name.lower():
                if sed is None:
                    raise ValueError(f"{key}: {candidate} has no spectral response. Give it a sed.")
                return candidate, Sed.model_validate(sed)
        raise ValueError(
            f"{key}: no component or response is called {name}. {suggestion(name, known)}"
        )
