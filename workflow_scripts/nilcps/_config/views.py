"""The parts of a config that single jobs depend on.

A job is given one of these and nothing else, so it reruns exactly when its part changes.
"""

from typing import Self

from nilcps._config.analysis import Domain, Needlets
from nilcps._config.base import Section
from nilcps._config.schema import Config
from nilcps._config.sky import Channel, Component, MapFile, Sed


class Instrument(Section):
    """The channels without their noise levels, the common beam and the mask."""

    lmax: int
    channels: list[Channel]
    beam_fwhm_arcmin: float | None = None
    mask: MapFile | None = None

    @classmethod
    def of(cls, config: Config) -> Self:
        return cls(
            lmax=config.lmax,
            channels=[one.model_copy(update={"noise_uk_arcmin": 0}) for one in config.channels],
            beam_fwhm_arcmin=config.ilc.beam_fwhm_arcmin,
            mask=config.mask,
        )

    @property
    def channel_names(self) -> list[str]:
        return [channel.name for channel in self.channels]


class Source(Section):
    """One component, with the seed and the noise levels if it uses them."""

    component: Component
    seed: int
    noise_uk_arcmin: list[float]

    @classmethod
    def of(cls, config: Config, name: str) -> Self:
        component = config.all_components[name]
        levels = [channel.noise_uk_arcmin for channel in config.channels]
        return cls(
            component=component,
            seed=config.seed if component.is_random else 0,
            noise_uk_arcmin=levels if component.kind == "noise" else [],
        )


class Recipe(Section):
    """How the weights of one ILC domain are defined."""

    instrument: Instrument
    domain: Domain
    needlets: Needlets | None = None
    bin_width: int | None = None
    regions: MapFile | None = None
    preserved: dict[str, Sed]
    deprojected: list[dict[str, Sed]]
    bias_tolerance: float
    beam_threshold: float
    weight_lmax: int
    weight_tolerance: float

    @classmethod
    def of(cls, config: Config, domain: Domain) -> Self:
        return cls(
            instrument=Instrument.of(config),
            domain=domain,
            needlets=config.needlets if domain == "needlet" else None,
            bin_width=config.ilc.bin_width if domain == "harmonic" else None,
            regions=config.ilc.regions if domain == "pixel" else None,
            preserved=config.preserved,
            deprojected=config.deprojected,
            bias_tolerance=config.ilc.bias_tolerance,
            beam_threshold=config.ilc.beam_threshold,
            weight_lmax=config.lmax if config.weights.lmax is None else config.weights.lmax,
            weight_tolerance=config.weights.tolerance,
        )

    def deprojected_at(self, scale: int) -> dict[str, Sed]:
        return self.deprojected[scale if len(self.deprojected) > 1 else 0]
