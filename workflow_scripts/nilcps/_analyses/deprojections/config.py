"""The section ``compare_deprojections``."""

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, PlainSerializer

from nilcps._config.ilc import Leftovers
from nilcps._config.requirements import check_responses, require_native_weights

if TYPE_CHECKING:
    from nilcps._config.schema import Config

UNKNOWN_NOISE = (
    "the data's noise would pass for a bias. Give splits, or noise_uk_arcmin in each channel."
)


def _as_leftovers(value: Any) -> Any:
    if isinstance(value, dict):
        return value
    names = value if isinstance(value, list | tuple) else [value]
    if any(isinstance(name, dict | list | tuple) for name in names):
        raise ValueError("give a list of names, or the response to leave of each, as {dust: 0.01}.")
    return dict.fromkeys(names, 0)


Choice = Annotated[
    Leftovers,
    BeforeValidator(_as_leftovers),
    PlainSerializer(lambda left: left if any(left.values()) else list(left), return_type=Any),
]


def check(config: "Config") -> None:
    key = "compare_deprojections"
    if not config.compare_deprojections:
        return
    for choice in config.compare_deprojections:
        check_responses(config, config.seds_of(list(choice), key).items())
    if not (config.components or config.can_remove_noise or config.cross_maps or config.stacks):
        raise ValueError(f"{key}: {UNKNOWN_NOISE}")
    require_native_weights(config, key)
