"""The config sections of the observed sky, and of how its bandpowers are taken."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from nilcps._config.base import ANY_CASE, Count, Index, Name, NonNegative, Section
from nilcps._config.cluster_mask import ClusterMask
from nilcps._config.cosmology import Cosmology
from nilcps._config.files import Mask
from nilcps._config.sky import Component
from nilcps._defaults import MAX_COMPONENTS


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
    mask_clusters: ClusterMask | None = None

    @property
    def has_mask(self) -> bool:
        """Whether any multiplies the ILC maps."""
        return self.mask is not None or self.apodise_deg > 0 or self.mask_clusters is not None

    @model_validator(mode="after")
    def _bins(self) -> Self:
        if self.edges is not None:
            self.forbid(["bin_width"], "edges")
            if any(low >= high for low, high in pairwise(self.edges)):
                raise ValueError(f"edges must rise, but are {self.edges}. Sort them.")
            if self.flat == "dl" and self.edges[0] == 0:
                raise ValueError("flat: dl has no meaning at ℓ = 0. Start edges at 2.")
        return self

    @property
    def has_own_bins(self) -> bool:
        return bool(self.edges or self.bin_width)
