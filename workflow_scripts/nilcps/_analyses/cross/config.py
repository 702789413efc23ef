"""The section ``cross_maps``."""

from typing import TYPE_CHECKING, Any, Self

from pydantic import model_validator

from nilcps._config.base import Name
from nilcps._config.files import SkyFile
from nilcps._config.requirements import refuse_repeats, require_model
from nilcps._config.sky import FILE_OPTIONS, SkyOptions

if TYPE_CHECKING:
    from nilcps._config.schema import Config


class CrossMap(SkyOptions):
    name: Name
    map: SkyFile | None = None

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str | int) else value

    @model_validator(mode="after")
    def _file_options(self) -> Self:
        if self.map is None:
            self.forbid(FILE_OPTIONS, "a component's name")
        if self.override_unit and not (self.map and self.map.unit):
            self.require(["unit"], "override_unit")
        return self


def check(config: "Config") -> None:
    if config.cross_maps:
        require_model(config, "cross_maps")
    refuse_repeats("cross_maps", [tracer.name for tracer in config.cross_maps])
    for tracer in config.cross_maps:
        if tracer.map is None:
            config.component_called(tracer.name, "cross_maps (an entry without a map)")
