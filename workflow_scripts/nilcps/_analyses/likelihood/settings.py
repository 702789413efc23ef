"""The parts of a config that the likelihood's jobs depend on."""

from itertools import pairwise
from typing import TYPE_CHECKING, Literal, Self

from nilcps._analyses.likelihood.config import gaussian_priors, options_of
from nilcps._analyses.likelihood.parameters import correlation_of
from nilcps._config.base import Section
from nilcps._config.cosmology import Cosmology
from nilcps._config.settings import Instrument, TheorySettings
from nilcps._sphere.sampled import Pixelisation
from nilcps._types import Dataset

if TYPE_CHECKING:
    from nilcps._config.schema import Config


class FittedHalos(Section):
    """The theory of a y map."""

    theory: TheorySettings
    amplitude: float


class LikelihoodSettings(Section):
    """What a likelihood is made of, whatever is fitted."""

    map: str
    signal: str
    """The name of the fitted map, and of what it preserves."""
    components: list[str]
    noise: list[str]
    free: list[str]
    """The components whose residual has an amplitude."""
    replaced: list[str]
    """Those for which the data's template stands."""
    edges: list[int]
    """Of all bandpowers."""
    lmin: int
    lmax: int
    r: float
    gain_sigmas: list[float]
    correlated: list[str]
    """The components whose correlation with the signal is a template too."""
    halos: FittedHalos | None = None

    @property
    def products(self) -> list[str]:
        """The names of the templates of those correlations."""
        return [correlation_of(self.signal, name) for name in self.correlated]

    @property
    def bins(self) -> list[int]:
        """Those that lie whole within the limits."""
        ends = enumerate(pairwise(self.edges))
        return [at for at, (low, end) in ends if self.lmin <= low and end - 1 <= self.lmax]


class FitSettings(Section):
    """What is fitted to a likelihood."""

    parameters: list[str]
    priors: dict[str, tuple[float, float]]
    cosmology: Cosmology

    @classmethod
    def from_config(cls, config: "Config") -> Self:
        parameters, priors = options_of(config).parameters, gaussian_priors(config)
        return cls(parameters=parameters, priors=priors, cosmology=config.cosmology)


class Miscalibration(Section):
    """One change to the channels' maps, after which the ILC is solved again."""

    dataset: Dataset
    term: Literal["none", "gain", "beam", "pixel_window"]
    channel: str = "all"
    instruments: dict[str, Instrument]
    pixelisations: dict[str, list[Pixelisation | None]]
    """Both by spin. The second has the pixels of the maps that state no ``pixel_window``."""
    noise: list[str]
    """The components that do not change."""

    @property
    def name(self) -> str:
        return f"{self.dataset}-{self.term}-{self.channel}"


class Assumptions(Section):
    """What a fit takes on trust."""

    channels: list[str]
    tried: list[tuple[Dataset, str, str]]
    """The sky, the term and the channel of each `Miscalibration`."""
    unknown_gains: list[str]
    """The channels whose gain may be wrong, and has no stated error."""
    unknown_beams: bool
    unknown_noise: bool
    """Whether the model's noise stands for the data's."""
