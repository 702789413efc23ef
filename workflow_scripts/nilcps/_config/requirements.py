"""Checks that the config sections of several analyses share. Each raises ValueError."""

from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING

from nilcps._config.sky import Sed

if TYPE_CHECKING:
    from nilcps._config.schema import Config


def refuse_repeats(key: str, names: Iterable[str]) -> None:
    # Names become file names, and some file systems ignore case.
    for name, count in Counter(name.lower() for name in names).items():
        if count > 1:
            raise ValueError(f"{key}: {name} appears {count} times. Rename or remove one.")


def require_model(config: "Config", key: str) -> None:
    if not config.components:
        raise ValueError(f"{key}: this needs a model of the sky. Add components, or remove it.")


def require_native_weights(config: "Config", key: str) -> None:
    if (backend := config.weights.backend) != "native":
        raise ValueError(
            f"{key}: this needs weights that the {backend} backend cannot give. "
            "Remove it, or set weights: {backend: native}."
        )


def require_weights_per_realisation(config: "Config", key: str) -> None:
    if config.weights.sky or config.weights.from_components:
        raise ValueError(
            f"{key}: each simulation must set its own weights, as the data do. "
            "Remove weights.sky and weights.from_components."
        )


def check_responses(config: "Config", seds: Iterable[tuple[str, Sed | None]]) -> None:
    for name, sed in seds:
        if sed and sed.values is not None and len(sed.values) != len(config.channels):
            raise ValueError(
                f"sed of {name}: {len(sed.values)} values for {len(config.channels)} channels. "
                "Give one for each channel, in order."
            )
