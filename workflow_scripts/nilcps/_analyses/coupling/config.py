"""The key ``coupling_matrices``."""

from typing import TYPE_CHECKING

from nilcps._config.requirements import require_model

if TYPE_CHECKING:
    from nilcps._config.schema import Config


def check(config: "Config") -> None:
    if config.coupling_matrices:
        require_model(config, "coupling_matrices")
