"""The config sections that turn a run into a measurement."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from nilcps._config.base import (
    ANY_CASE,
    ONE_OR_MORE,
    Count,
    Index,
    Name,
    NonNegative,
    Number,
    Section,
    SkyCount,
    Text,
    shown,
)
from nilcps._config.cosmology import Cosmology, camb_name, pointer
from nilcps._config.files import Mask
from nilcps._config.sky import Component
from nilcps._defaults import FIDUCIAL_SKIES, MAX_COMPONENTS
from nilcps._likelihood.parameters import COSMOLOGICAL, LCDM
from nilcps._sky.cosmology import DERIVED_FROM

TENSOR_RATIO = "r"
# The square of its inverse must be finite.
_NARROWEST_PRIOR = 1e-100


class Mock(Section):
    """Simulated data: a sky of its own, which may differ from the model."""

    components: Annotated[list[Component], Field(min_length=1, max_length=MAX_COMPONENTS)]
    seed: Index | None = None
    cosmology: Cosmology | None = None


class Data(Component):
    """The observed sky: a component with ``maps``, or a `Mock`."""

    name: Name = "data"
    mock: Mock | None = None

    def _check_source(self) -> None:
        if self.mock is not None:
            self.forbid([key for key in Data.model_fields if key != "mock"], "mock")
        else:
            self.require(["maps"], "data without a mock")
            self.forbid(["simulate", "map", "apply_beams"], "data")
            self._check_keys()

    @property
    def components(self) -> list[Component]:
        if self.mock is not None:
            return self.mock.components
        keys = {key: getattr(self, key) for key in Component.model_fields}
        return [Component.model_construct(self.model_fields_set & keys.keys(), **keys)]


class BandpowerOptions(Section):
    mask: Mask | None = None
    apodise_deg: Annotated[NonNegative, Field(le=90)] = 0
    edges: Annotated[list[Index], Field(min_length=2)] | None = None
    bin_width: Count | None = None
    flat: Annotated[Literal["cl", "dl"], ANY_CASE] = "cl"

    @property
    def has_mask(self) -> bool:
        """Whether any multiplies the ILC maps."""
        return self.mask is not None or self.apodise_deg > 0

    @model_validator(mode="after")
    def _bins(self) -> Self:
        if self.edges is not None:
            self.forbid(["bin_width"], "edges")
            if any(low >= high for low, high in pairwise(self.edges)):
                raise ValueError(f"edges must rise, but are {self.edges}. Sort them.")
            if self.flat == "dl" and self.edges[0] == 0:
                raise ValueError("flat: dl has no meaning at ℓ = 0. Start edges at 2.")
        return self


class InferenceOptions(Section):
    parameters: Annotated[dict[Name, tuple[NonNegative, NonNegative]], Field(min_length=1)]
    skies: Annotated[SkyCount, Field(ge=FIDUCIAL_SKIES)] = 600

    @model_validator(mode="after")
    def _priors(self) -> Self:
        for name, (low, high) in self.parameters.items():
            if low >= high:
                raise ValueError(f"parameters.{name}: give [low, high], with low below high.")
        return self


def _camb_name(name: str) -> str:
    if (own := camb_name(name)) is None:
        hint = pointer(name, COSMOLOGICAL)
        raise ValueError(f"{name} is none of CAMB's parameters that can be fitted. {hint}")
    return own


def _two_numbers(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"a prior is a Gaussian. Give [mean, σ], not {shown(value)}.")
    return value


def _with_width(prior: tuple[float, float]) -> tuple[float, float]:
    if prior[1] < _NARROWEST_PRIOR:
        raise ValueError(
            f"a prior needs a width, but its σ is {prior[1]:g}. Give a larger one. To fix a "
            "parameter, take it out of parameters and set it in cosmology."
        )
    return prior


CambName = Annotated[Text, AfterValidator(_camb_name)]
Gaussian = Annotated[
    tuple[Number, Number], BeforeValidator(_two_numbers), AfterValidator(_with_width)
]


class LikelihoodOptions(Section):
    parameters: Annotated[list[CambName], ONE_OR_MORE, Field(min_length=1)] = Field(default=[*LCDM])
    priors: dict[Text, Gaussian] = Field(default={})
    templates: Annotated[Literal["model", "data", "none"], ANY_CASE] | None = None
    skies: Annotated[SkyCount, Field(ge=2)] = 20
    lmin: Index | None = None
    lmax: Index | None = None

    @model_validator(mode="after")
    def _independent(self) -> Self:
        taken: dict[str, str] = {}
        for name in self.parameters:
            if (own := DERIVED_FROM.get(name, name)) in taken:
                raise ValueError(
                    f"parameters has {taken[own]} and {name}, which are one. Keep one."
                )
            taken[own] = name
        return self
