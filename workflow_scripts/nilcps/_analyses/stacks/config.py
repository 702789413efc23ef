"""The section ``stacks``."""

from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, model_validator

from nilcps._config.base import ONE_OR_MORE, Name, Positive
from nilcps._config.catalogues import CatalogueOptions, check_skies
from nilcps._config.files import Column, Mask
from nilcps._config.requirements import refuse_repeats

if TYPE_CHECKING:
    from nilcps._config.schema import Config
    from nilcps._types import Dataset

Radius = Annotated[Positive, Field(le=3600)]


class StackSource(CatalogueOptions):
    """The form that a stack's catalogue has in one sky."""

    velocity: Column | None = None
    velocity_correlation: Annotated[Positive, Field(le=1)] = 1

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        return {"catalogue": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.catalogue is None) == (self.simulate is None):
            raise ValueError("give either catalogue, a table's file, or simulate.")
        self.check_simulated()
        if self.velocity is None:
            self.forbid(["velocity_correlation"], "a stack without velocity")
        return self


class Stack(StackSource):
    name: Name
    radii_arcmin: Annotated[list[Radius], ONE_OR_MORE, Field(min_length=1, max_length=100)]
    mask: Mask | None = None
    model: StackSource | None = None

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        if any(inner >= outer for inner, outer in pairwise(self.radii_arcmin)):
            raise ValueError(f"radii_arcmin must rise, but are {self.radii_arcmin}. Sort them.")
        if self.model is not None and (self.model.velocity is None) != (self.velocity is None):
            raise ValueError("only one of its two forms has velocity. Give it in both.")
        return self

    def source_in(self, dataset: "Dataset") -> StackSource:
        if dataset == "model" and self.model is not None:
            return self.model
        return self.as_section(StackSource)


def check(config: "Config") -> None:
    refuse_repeats("stacks", [stack.name for stack in config.stacks])
    if config.stacks and "T" not in config.fields:
        raise ValueError("stacks: they are of the maps of T. Add T to fields, or remove this key.")
    for at, stack in enumerate(config.stacks):
        check_skies(config, f"stacks[{at}]", stack, stack.model)
