"""The errors of calibration that a likelihood tries on its maps, to see how far the fit moves."""

from typing import Literal

from nilcps._config.base import Section
from nilcps._config.schema import SkyName
from nilcps._config.views import Instrument
from nilcps._sphere.sampled import Pixelisation


class Miscalibration(Section):
    """One change to the channels' maps, after which the ILC is solved again."""

    sky: SkyName
    term: Literal["none", "gain", "beam", "pixel_window"]
    channel: str = "all"
    instruments: dict[str, Instrument]
    pixelisations: dict[str, list[Pixelisation | None]]
    """Both by group. The second has the pixels of the maps that state no ``pixel_window``."""
    noise: list[str]
    """The components that do not change."""

    @property
    def name(self) -> str:
        return f"{self.sky}-{self.term}-{self.channel}"


class Assumptions(Section):
    """What a fit takes on trust."""

    channels: list[str]
    tried: list[tuple[SkyName, str, str]]
    """The sky, the term and the channel of each `Miscalibration`."""
    unknown_gains: list[str]
    """The channels whose gain may be wrong, and has no stated error."""
    unknown_beams: bool
    unknown_noise: bool
    """Whether the model's noise stands for the data's."""
