"""The key ``realisations``."""

from typing import TYPE_CHECKING

from nilcps._config.requirements import require_model, require_native_weights

if TYPE_CHECKING:
    from nilcps._config.schema import Config


def has_random_weights(config: "Config") -> bool:
    """Whether each realisation has its own weights."""
    varies = any(config.all_components[name].varies for name in config.weight_components)
    return varies and not config.weights.are_saved and not config.weights.from_data


def check(config: "Config") -> None:
    if config.realisations == 1:
        return
    require_model(config, "realisations")
    if not any(component.varies for component in config.all_components.values()):
        raise ValueError(
            "realisations: no component is random, so every realisation would be the same. "
            "Simulate a component, put {realisation} into a path, or remove this key."
        )
    if has_random_weights(config):
        require_native_weights(config, "realisations")
