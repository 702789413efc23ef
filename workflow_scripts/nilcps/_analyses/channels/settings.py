"""What the jobs need to know of the maps' constraints."""

from nilcps._config.base import Section
from nilcps._config.settings import Constraints, ObservationSettings
from nilcps._config.sky import Sed


class ResponseSettings(Section):
    observation_settings: dict[str, ObservationSettings]
    """By spin."""
    preserved: dict[str, Sed]
    constraints: dict[str, Constraints]
    """Both go by the label of the map."""
