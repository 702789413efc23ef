"""The parts of a config that single jobs depend on.

A job is given these and nothing else, so it reruns exactly when its part changes.
"""

from collections.abc import Sequence
from typing import Self

from nilcps._config.analysis import Domain, Needlets
from nilcps._config.base import Section
from nilcps._config.files import MapFile, Mask
from nilcps._config.instrument import Depth, Optics
from nilcps._config.measurement import BandpowerOptions
from nilcps._config.schema import Config, SkyName
from nilcps._config.sky import Component, Sed
from nilcps._layout import GROUPS, group_of


class Instrument(Section):
    """The channels without their noise, the common beam and the mask, for one group of fields."""

    lmax: int
    group: str
    channels: list[Optics]
    beam_fwhm_arcmin: float | None = None
    taper_width: int
    lmin: int
    mask: Mask | None = None
    binary_mask: bool
    """pyilc keeps whole every pixel that its mask does not remove."""
    unused: list[str]
    """Channels that no field of the group uses. Their files are not read."""

    @classmethod
    def of(cls, config: Config, group: str = "T") -> Self:
        own = [config.options_of(field) for field in config.fields if field in GROUPS[group]]
        used = {name for options in own for name in options.channels or []}
        return cls(
            lmax=config.lmax,
            group=group,
            channels=[channel.optics(group != "T") for channel in config.channels],
            beam_fwhm_arcmin=config.ilc.beam_fwhm_arcmin,
            taper_width=config.ilc.taper_width,
            lmin=config.ilc.lmin,
            mask=config.mask,
            binary_mask=config.weights.backend != "native",
            unused=[name for name in config.channel_names if own and name not in used],
        )

    @property
    def polarised(self) -> bool:
        return self.group != "T"

    @property
    def channel_names(self) -> list[str]:
        return [channel.name for channel in self.channels]


class Source(Section):
    """One group of fields of one component, with what else in the config it depends on."""

    component: Component
    group: str
    fields: list[str]
    seed: int
    splits: int
    depths: list[Depth]
    r: float

    @classmethod
    def of(cls, config: Config, name: str, group: str = "T", sky: SkyName = "model") -> Self:
        component, seed = config.skies[sky][name], config.seed
        if sky == "data" and config.data and config.data.mock:
            seed = seed + 1 if config.data.mock.seed is None else config.data.mock.seed
        is_noise = component.kind == "noise"
        return cls(
            component=component,
            group=group,
            fields=[field for field in config.fields if field in GROUPS[group]],
            seed=seed if component.is_random else 0,
            splits=config.splits if is_noise else 1,
            depths=[channel.depth(group != "T") for channel in config.channels if is_noise],
            r=config.cosmology.r if component.kind == "cmb" else 0,
        )


class Recipe(Section):
    """How the weights of one field are defined, in one ILC domain."""

    instrument: Instrument
    domain: Domain
    needlets: Needlets | None = None
    bin_width: int | None = None
    regions: MapFile | None = None
    preserved: dict[str, Sed]
    deprojected: list[dict[str, Sed]]
    reach: list[int]
    """The highest multipole of each channel's maps, or −1 if the field does not use it."""
    bias_tolerance: float
    beam_threshold: float
    covariance_mask: Mask | None = None
    cross_split: bool
    exclude_centre: bool
    pyilc_bins: bool
    weight_lmax: int
    weight_tolerance: float

    @classmethod
    def of(
        cls, config: Config, domain: Domain, field: str = "T", reach: Sequence[int] | None = None
    ) -> Self:
        own, ilc = config.options_of(field), config.ilc
        ends = zip(config.channel_names, reach or [config.lmax] * len(config.channels), strict=True)
        return cls(
            instrument=Instrument.of(config, group_of(field)),
            domain=domain,
            needlets=own.needlets if domain == "needlet" else None,
            bin_width=ilc.bin_width if domain == "harmonic" else None,
            regions=ilc.regions if domain == "pixel" else None,
            preserved={name: config.preserved[name] for name in config.layout.preserved[field]},
            deprojected=config.deprojected_in(field),
            reach=[end if name in (own.channels or []) else -1 for name, end in ends],
            bias_tolerance=own.bias_tolerance or ilc.bias_tolerance,
            beam_threshold=ilc.beam_threshold,
            covariance_mask=ilc.covariance_mask,
            cross_split=ilc.covariance == "cross_split",
            exclude_centre=ilc.exclude_centre,
            pyilc_bins=config.weights.backend != "native",
            weight_lmax=config.lmax if config.weights.lmax is None else config.weights.lmax,
            weight_tolerance=config.weights.tolerance,
        )

    def deprojected_at(self, scale: int) -> dict[str, Sed]:
        return self.deprojected[scale if len(self.deprojected) > 1 else 0]


class Binning(Section):
    """How bandpowers are defined."""

    options: BandpowerOptions
    nside: int
    instruments: dict[str, Instrument]
    preserved: dict[str, list[str]]
    patterns: list[Depth]
    """The channels whose noise is uneven."""

    @classmethod
    def of(cls, config: Config) -> Self:
        depths = [channel.depth("T" not in config.fields) for channel in config.channels]
        return cls(
            options=config.bandpowers or BandpowerOptions(),
            nside=config.nside,
            instruments={group: Instrument.of(config, group) for group in config.groups},
            preserved=config.layout.preserved,
            patterns=[one for one in depths if one.hits_map or one.variance_map],
        )

    @property
    def instrument(self) -> Instrument:
        """Any of them, for what they share."""
        return next(iter(self.instruments.values()))


class Simulation(Section):
    """What a job needs to draw the model's skies by itself."""

    instruments: dict[str, Instrument]
    sources: list[Source]
    """Those that differ from sky to sky."""
    components: list[str]
    weight_sky: list[str]
    noise: list[str]
    splits: int
