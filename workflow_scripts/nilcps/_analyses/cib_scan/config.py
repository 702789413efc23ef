"""The section ``cib_scan``."""

from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, model_validator

from nilcps._config.base import Name, Number, Section, suggestion
from nilcps._config.ilc import Names
from nilcps._config.requirements import check_responses, require_native_weights
from nilcps._config.sky import Sed
from nilcps._defaults import FITTED_RESPONSES

if TYPE_CHECKING:
    from nilcps._config.schema import Config

Index = Annotated[Number, Field(ge=-1, le=4)]


class CibScanOptions(Section):
    tracer: Name
    beta: tuple[Index, Index] = (1.0, 2.4)
    temperature_k: Annotated[Number, Field(ge=1)] = 24
    marginalise: Names | None = None

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        return {"tracer": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.beta[0] >= self.beta[1]:
            raise ValueError(f"beta is the range to scan, and is {list(self.beta)}. Make it rise.")
        return self

    @property
    def responses(self) -> dict[str, Sed]:
        """Those that a map can deproject. The index is a stand-in until the scan has found one."""
        law = {"beta": sum(self.beta) / 2, "temperature_k": self.temperature_k}
        sed = Sed(type="modified_blackbody", reference_ghz=353, **law)
        return dict(
            zip(FITTED_RESPONSES, (sed, sed.model_copy(update={"moment": "beta"})), strict=True)
        )


def check(config: "Config") -> None:
    if (options := config.cib_scan) is None:
        return
    names = [tracer.name for tracer in config.cross_maps if tracer.is_given]
    if options.tracer.lower() not in map(str.lower, names):
        cure = suggestion(options.tracer, names) if names else "Add it there."
        raise ValueError(
            f"cib_scan.tracer: cross_maps has no map or catalogue called {options.tracer}. {cure}"
        )
    if "T" not in config.fields:
        raise ValueError("cib_scan: it needs the maps of T. Add T to fields, or remove this key.")
    check_responses(
        config, config.seds_of(options.marginalise or [], "cib_scan.marginalise").items()
    )
    elsewhere = {
        "components, responses": [entry.name for entry in config.named],
        "ilc.preserve, ilc.variants": [*config.preserved, *config.variant_signals.values()],
        "foregrounds.deproject": config.foregrounds.deproject if config.foregrounds else [],
        "cib_scan.marginalise": options.marginalise or [],
    }
    for key, given in elsewhere.items():
        for name in (name for name in given if name.lower() in FITTED_RESPONSES):
            raise ValueError(
                f"{key}: {name} stands for what the scan finds, which only an ILC can deproject. "
                "Use another name here."
            )
    removed = (config.deprojected_in(field, name) for name, field in config.layout.maps.values())
    if config.weights.are_pyilcs and any(
        name in FITTED_RESPONSES for by_scale in removed for seds in by_scale for name in seds
    ):
        require_native_weights(config, "ilc.deproject of cib_scan")
