"""What the prepared maps hold of a component, where that differs from mode to mode."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nilcps._types import Array


@dataclass(frozen=True)
class ChannelResponses:
    """At the common beam, and away from the edges of the masks. Its names are stored keys."""

    kept: Array
    """In the modes that a channel's Fourier filter keeps, with shape (component, channel, ℓ)."""
    dropped: Array
    """In the others: what the refill brings."""
    limits: Array
    """Each channel's kx and ky, which are 0 without a filter."""
    poles: Array
    """The unit vector, in the run's frame, around which each filtered channel's rows run."""

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        kept = np.concatenate([part.kept for part in parts])
        return replace(parts[0], kept=kept, dropped=np.concatenate([p.dropped for p in parts]))
