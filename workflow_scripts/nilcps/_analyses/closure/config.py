"""The section ``closure``."""

from nilcps._config.base import NonNegative, Section


class ClosureOptions(Section):
    tolerance: NonNegative = 1e-8
