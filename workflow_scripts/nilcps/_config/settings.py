"""The parts of a config that single jobs depend on.

A job is given these and nothing else, so it reruns exactly when its part changes.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Self

from pydantic import Field

from nilcps._config.base import Section
from nilcps._config.cluster_mask import ClusterMask
from nilcps._config.data import BandpowerOptions
from nilcps._config.files import HolesFile, LabelFile, Mask
from nilcps._config.ilc import ClusterOptions, Domain, Needlets
from nilcps._config.instrument import Depth, Errors, Optics
from nilcps._config.sky import Component, Halos, LightconeOptions, Sed
from nilcps._defaults import FIRST_REALISATION, LIGHTCONE_STREAM
from nilcps._layout import SPINS, Layout, spin_of
from nilcps._sky.cosmology import Cosmology
from nilcps._sphere.frames import Frame
from nilcps._sphere.sampled import Pixelisation
from nilcps._types import Dataset

if TYPE_CHECKING:
    from nilcps._config.schema import Config

# Under a mask or inpainting, skies go to this multiple of lmax, if their pixels hold that much.
_BEYOND_LMAX = 1.5


class Instrument(Section):
    """The channels without their noise, the common beam and the mask, for one spin."""

    lmax: int
    frame: Frame | None = None
    """What is in another is rotated into it."""
    spin: str
    channels: list[Optics]
    beam_fwhm_arcmin: float | None = None
    taper_width: int
    lmin: int
    mask: Mask | None = None
    inpaint: HolesFile | None = None
    binary_mask: bool
    """pyilc keeps whole every pixel that its mask does not remove."""
    unused: list[str]
    """Channels that no field of this spin uses. Their files are not read."""

    @classmethod
    def from_config(cls, config: "Config", spin: str = "T") -> Self:
        of_fields = [config.options_of(field) for field in config.fields if field in SPINS[spin]]
        used = {name for options in of_fields for name in options.channels or []}
        used |= {c.refill_source for c in config.channels if c.name in used and c.refill_source}
        return cls(
            lmax=config.lmax,
            frame=config.frame,
            spin=spin,
            channels=[channel.optics(spin != "T") for channel in config.channels],
            beam_fwhm_arcmin=config.ilc.beam_fwhm_arcmin,
            taper_width=config.ilc.taper_width,
            lmin=config.ilc.lmin,
            mask=config.mask,
            inpaint=config.inpaint,
            binary_mask=config.weights.are_pyilcs,
            unused=[name for name in config.channel_names if of_fields and name not in used],
        )

    @property
    def polarised(self) -> bool:
        return self.spin != "T"

    @property
    def channel_names(self) -> list[str]:
        return [channel.name for channel in self.channels]

    @property
    def used(self) -> list[int]:
        """The indices of the channels that are not `unused`."""
        return [at for at, name in enumerate(self.channel_names) if name not in self.unused]


class ObservationSettings(Section):
    """All that an `Observation` is made of."""

    instrument: Instrument
    pixelisations: list[Pixelisation | None]
    """Of each channel: the data's, or else those of the model's files or of the mask."""
    are_observed: bool
    """Whether those are the data's."""
    averaged: list[bool]
    remove_dipole: bool
    analysis_mask: Mask | None = None
    """Only where the dipole's fit needs it."""
    depths: list[Depth]
    errors: list[Errors | None]

    @classmethod
    def from_config(
        cls, config: "Config", spin: str, pixelisations: Sequence[Pixelisation | None]
    ) -> Self:
        remove_dipole = config.removes_dipole and spin == "T"
        files = [
            component
            for component in config.datasets.get("data", {}).values()
            if component.maps is not None
        ]
        return cls(
            instrument=Instrument.from_config(config, spin),
            pixelisations=list(pixelisations),
            are_observed=bool(files),
            averaged=[
                any(file.sky_files(name)[0].pixel_window for file in files[:1])
                for name in config.channel_names
            ],
            remove_dipole=remove_dipole,
            analysis_mask=config.bandpower_options.mask if remove_dipole else None,
            depths=[channel.depth(spin != "T") for channel in config.channels],
            errors=[channel.errors for channel in config.channels],
        )

    @property
    def reach(self) -> int:
        """The band limit of a simulated sky."""
        lmax = self.instrument.lmax
        instrument = self.instrument
        of_channels = (channel.mask or channel.fourier_filter for channel in instrument.channels)
        if not (instrument.mask or instrument.inpaint or any(of_channels)):
            return lmax
        finest = max((pixels.lmax for pixels in self.pixelisations if pixels), default=lmax)
        return max(lmax, min(finest, round(_BEYOND_LMAX * lmax)))

    def with_only(self, noise: bool, errors: bool) -> Self:
        """Without what a job does not depend on."""
        return self.model_copy(
            update={"depths": self.depths * noise, "errors": self.errors * errors}
        )


class TheorySettings(Section):
    """The arguments of ``make_theory``."""

    kind: str
    spin: str
    cosmology: Cosmology
    halos: Halos | None = None
    lightcone: LightconeOptions | None = None
    lmax: int
    cut: tuple[tuple[str, tuple[float | None, float | None]], ...] | None = None
    """The halos that it takes are left out. For the kind ``masked_halos``, all others are."""

    def with_sigma_8(self, sigma_8: float) -> Self:
        return self.model_copy(update={"cosmology": replace(self.cosmology, sigma_8=sigma_8)})


class HaloRealisation(Section):
    """Which realisation of which halos a sky has."""

    theory: TheorySettings
    seed: int
    number: int
    stream: str = LIGHTCONE_STREAM


class ClusterSettings(Section):
    """The observed sky's clusters that the analysis mask leaves out."""

    options: ClusterMask
    frame: Frame | None = None
    """The run's, even if no other file needs a rotation."""
    simulated: HaloRealisation | None = None


class ComponentSettings(Section):
    """One spin of one component, with what else in the config it depends on."""

    component: Component
    spin: str
    fields: list[str]
    seed: int
    splits: int
    r: float
    number: int
    """Of its first sky."""
    clusters: ClusterSettings | None = None
    has_monopole: bool = True
    """Where masked halos lie, and whether the other halos' maps have their mean."""

    @classmethod
    def from_config(
        cls, config: "Config", name: str, spin: str = "T", dataset: Dataset = "model"
    ) -> Self:
        return cls.from_component(config, config.datasets[dataset][name], spin, dataset)

    @classmethod
    def from_component(
        cls, config: "Config", component: Component, spin: str, dataset: Dataset
    ) -> Self:
        seed, number = random_start(config, dataset)[0], 0
        if dataset == "data" and config.data and config.data.mock:
            number = first_mock_realisation(config, component)
        return cls(
            component=component,
            spin=spin,
            fields=[field for field in config.fields if field in SPINS[spin]],
            seed=seed if component.is_random else 0,
            splits=config.splits if component.kind == "noise" else 1,
            r=config.cosmology_of(dataset).r if component.kind == "cmb" else 0,
            number=number,
        )


def random_start(config: "Config", dataset: Dataset) -> tuple[int, int]:
    """The seed of its simulations, and the number of its first sky."""
    if dataset == "model" or config.data is None or config.data.mock is None:
        return config.seed, 0
    seed = config.seed + 1 if config.data.mock.seed is None else config.data.mock.seed
    return seed, FIRST_REALISATION["mock"] * (seed == config.seed)


def first_mock_realisation(config: "Config", component: Component) -> int:
    """A number that keeps a mock's component clear of every sky of the model."""
    if component.is_random:
        return random_start(config, "data")[1]
    of_model = {file for component in config.all_components.values() for file in component.files}
    return config.realisation_count * (
        component.is_templated and not of_model.isdisjoint(component.files)
    )


def as_first_read(config: "Config", component: Component, dataset: Dataset) -> Component:
    """With the number of its first sky in its paths."""
    if not component.is_templated:
        return component
    number = first_mock_realisation(config, component) if dataset == "data" else 0
    maps = component.maps and {
        name: [file.numbered(number) for file in files] for name, files in component.maps.items()
    }
    numbered = component.map and component.map.numbered(number)
    return component.model_copy(update={"map": numbered, "maps": maps})


class AnalysisMask(Section):
    """What multiplies the ILC maps: a mask of its own, or else the input maps', apodised."""

    mask: Mask | None = None
    apodise_deg: float
    nside: int
    clusters: ClusterSettings | None = None

    @classmethod
    def from_config(cls, config: "Config") -> Self:
        """Without the clusters' holes, which `Setup.analysis_mask` has."""
        options = config.bandpower_options
        return cls(mask=options.mask, apodise_deg=options.apodise_deg, nside=config.nside)


class CovarianceWeighting(Section):
    """One of the two."""

    analysis: AnalysisMask | None = None
    depths: list[Depth] = Field(default=[])

    @classmethod
    def from_config(cls, config: "Config", field: str, choice: str) -> Self | None:
        if choice == "analysis":
            return cls(analysis=AnalysisMask.from_config(config))
        used = [
            channel
            for channel in config.channels
            if channel.name in (config.options_of(field).channels or [])
        ]
        depths = [depth for component in used if (depth := component.depth(field != "T")).is_uneven]
        return cls(depths=depths) if choice == "depth" and depths else None


class NuisanceSettings(Section):
    """Skies that are known beforehand, and that are drawn apart from those of the run."""

    observation: ObservationSettings
    field: str
    sources: list[ComponentSettings]
    theories: dict[str, TheorySettings]
    """By the component's name, for those that have one."""
    tensor: TheorySettings | None = None


class GnilcSettings(Section):
    """How GNILC is defined."""

    nuisance: NuisanceSettings
    deprojected: dict[str, Sed]
    extra_modes: int
    criterion: str
    bias_tolerance: float


class Constraints(Section):
    """What one ILC map is kept from."""

    deprojected: list[dict[str, Sed]]
    """One entry for all scales, or one for each."""
    left: dict[str, float] = Field(default={})
    """The response to each that is not 0, by its name in lower case."""

    @classmethod
    def of(cls, deprojected: list[dict[str, Sed]], left: Mapping[str, float] | None) -> Self:
        names = {name.lower() for seds in deprojected for name in seds}
        lowered = {name.lower(): value for name, value in (left or {}).items() if value}
        return cls(deprojected=deprojected, left={k: v for k, v in lowered.items() if k in names})

    @property
    def names(self) -> set[str]:
        return {name for seds in self.deprojected for name in seds}

    def without(self, names: Collection[str]) -> Self:
        kept = [{y: sed for y, sed in seds.items() if y not in names} for seds in self.deprojected]
        return self.of(kept, self.left)

    def at(self, scale: int) -> dict[str, Sed]:
        return self.deprojected[scale if len(self.deprojected) > 1 else 0]


class IlcSettings(Section):
    """How the weights of one field are defined, in one ILC domain."""

    instrument: Instrument
    domain: Domain
    needlets: Needlets | None = None
    bin_width: int | None = None
    regions: LabelFile | None = None
    groups: ClusterOptions | None = None
    preserved: dict[str, Sed]
    variants: dict[str, str]
    """As in `Layout`."""
    constraints: dict[str, Constraints]
    """By the preserved name."""
    reach: list[int]
    """The highest multipole that each channel serves, or −1 if the field does not use it."""
    lowest: list[int]
    """And the lowest."""
    other_dipoles: list[bool]
    """Whether each has lost a dipole that was fitted on less sky, and so is not the others'."""
    bias_tolerance: float
    beam_threshold: float
    covariance_mask: Mask | None = None
    covariance_weight: CovarianceWeighting | None = None
    tolerate_singular: bool = False
    """A model of the data may be as small as one component."""
    noise_debias: list[float]
    """The share of the noise to take from the covariance: one for all scales, or one for each."""
    noise: NuisanceSettings | None = None
    """For that, if there are no splits."""
    gnilc: GnilcSettings | None = None
    gain_sigmas: list[float]
    exclude_centre: bool
    ignores_dipole: bool
    pyilc_bins: bool
    weight_lmax: int
    weight_tolerance: float
    whole_sphere: bool

    @classmethod
    def from_config(
        cls,
        config: "Config",
        domain: Domain,
        field: str = "T",
        reach: Sequence[int] | None = None,
        partial: Collection[str] = (),
    ) -> Self:
        """``reach`` is that of each channel's maps. ``partial`` ones miss some of the kept sky."""
        options, ilc, names = config.options_of(field), config.ilc, config.layout.preserved[field]
        ends = zip(config.channels, reach or [config.lmax] * len(config.channels), strict=True)
        has_dipole = config.removes_dipole and field == "T" and ilc.lmin < 2
        return cls(
            instrument=Instrument.from_config(config, spin_of(field)),
            domain=domain,
            needlets=options.needlets if domain == "needlet" else None,
            bin_width=ilc.bin_width if domain == "harmonic" else None,
            regions=ilc.regions if domain == "pixel" else None,
            groups=None if domain == "harmonic" else ilc.groups,
            preserved={name: config.preserved[name] for name in names},
            variants={name: y for name, y in config.variant_signals.items() if name in names},
            constraints={
                name: Constraints.of(
                    config.deprojected_in(field, name),
                    config.options_of_map(field, name).partial_deprojection,
                )
                for name in names
            },
            reach=[
                min(end, channel.lmax or end) if channel.name in (options.channels or []) else -1
                for channel, end in ends
            ],
            lowest=[channel.lmin or 0 for channel in config.channels],
            other_dipoles=[has_dipole and name in partial for name in config.channel_names],
            bias_tolerance=options.bias_tolerance or ilc.bias_tolerance,
            beam_threshold=ilc.beam_threshold,
            covariance_mask=ilc.covariance_mask,
            covariance_weight=CovarianceWeighting.from_config(config, field, ilc.covariance_weight),
            tolerate_singular=config.data is not None,
            noise_debias=[1] if ilc.covariance == "cross_split" else ilc.noise_debias,
            gain_sigmas=config.gain_sigmas,
            exclude_centre=ilc.exclude_centre,
            ignores_dipole=config.removes_dipole
            and field == "T"
            and bool(config.bandpower_options.mask),
            pyilc_bins=config.weights.are_pyilcs,
            weight_lmax=config.lmax if config.weights.lmax is None else config.weights.lmax,
            weight_tolerance=config.weights.tolerance,
            # The explicit estimators know no patch, and would not close.
            whole_sphere=config.weights.whole_sphere or config.terms.needs_estimators,
        )


class WorkspaceSettings(Section):
    """How bandpowers are defined."""

    options: BandpowerOptions
    analysis_mask: AnalysisMask
    observation_settings: dict[str, ObservationSettings]
    """By spin. They have their depths only if the ILC maps' noise is uneven."""
    layout: Layout
    seds: dict[str, Sed]
    """Of each map's signal, only if the channels do not share all its modes."""
    splits: int

    @classmethod
    def from_config(
        cls,
        config: "Config",
        observation_settings: Mapping[str, ObservationSettings],
        analysis_mask: AnalysisMask,
    ) -> Self:
        uneven = bool(config.channel_masks) or any(
            depth.is_uneven for of_spin in observation_settings.values() for depth in of_spin.depths
        )
        return cls(
            options=config.bandpower_options,
            analysis_mask=analysis_mask,
            observation_settings={
                g: of_spin.with_only(uneven, errors=False)
                for g, of_spin in observation_settings.items()
            },
            layout=config.layout,
            seds={} if config.channels_share_the_signal else config.preserved,
            splits=config.splits,
        )

    @property
    def instrument(self) -> Instrument:
        """Any of them, for what they share."""
        return next(iter(self.observation_settings.values())).instrument


class SimulationSettings(Section):
    """What a job needs to draw the model's skies by itself."""

    observation_settings: dict[str, ObservationSettings]
    sources: list[ComponentSettings]
    """Those that differ from sky to sky."""
    components: list[str]
    weight_components: list[str]
    noise: list[str]
