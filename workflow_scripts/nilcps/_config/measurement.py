"""The config sections that turn a run into a measurement."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from nilcps._config.base import ANY_CASE, Count, Index, Name, NonNegative, Section
from nilcps._config.files import Mask
from nilcps._config.sky import Component
from nilcps._defaults import FIDUCIAL_SKIES

TENSOR_RATIO = "r"


class Mock(Section):
    """Simulated data: a sky of its own, which may differ from the model."""

    components: Annotated[list[Component], Field(min_length=1)]
    seed: Index | None = None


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
        return [Component.model_construct(**{k: getattr(self, k) for k in Component.model_fields})]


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
    skies: Annotated[Count, Field(ge=FIDUCIAL_SKIES)] = 600

    @model_validator(mode="after")
    def _priors(self) -> Self:
        for name, (low, high) in self.parameters.items():
            if low >= high:
                raise ValueError(f"parameters.{name}: give [low, high], with low below high.")
        return self
