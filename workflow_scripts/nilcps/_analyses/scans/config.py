"""The section ``scans``."""

from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from nilcps import _defaults
from nilcps._config.base import ONE_OR_MORE, Name, Number, Section
from nilcps._config.requirements import refuse_repeats, require_model, require_native_weights

if TYPE_CHECKING:
    from nilcps._config.schema import Config


class Scan(Section):
    component: Name
    factors: Annotated[
        list[Annotated[Number, Field(ge=0, le=1e30)]],
        ONE_OR_MORE,
        Field(min_length=1, max_length=_defaults.MAX_COMPARISONS),
    ]


def check(config: "Config") -> None:
    if not config.scans:
        return
    require_model(config, "scans")
    refuse_repeats("scans", [scan.component for scan in config.scans])
    for scan in config.scans:
        config.component_called(scan.component, "scans")
    require_native_weights(config, "scans")
