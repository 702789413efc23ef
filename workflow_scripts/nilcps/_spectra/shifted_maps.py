"""How a parameter of the ILC that is itself measured enters the errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nilcps._types import Array


@dataclass(frozen=True)
class ShiftedMaps:
    """Some of the ILC maps again, with that parameter moved by 1σ. Its names are stored keys."""

    labels: Any
    alm: Array

    def changes(self, labels: Sequence[str], alm: Array) -> Array:
        """Of these maps. The square of what they do to a linear result adds to its covariance.

        An ILC has the least variance, so its noise does not correlate with the parameter's.
        """
        shifted = dict(zip(self.labels, self.alm, strict=True))
        return np.array([shifted.get(p, of_p) - of_p for p, of_p in zip(labels, alm, strict=True)])
