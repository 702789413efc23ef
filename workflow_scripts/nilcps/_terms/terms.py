"""The six terms between two sets of legs."""

from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np

from nilcps._types import Array


@dataclass(frozen=True)
class Terms:
    """Contributions to C_ℓ, each with shape (p, q, ℓ)."""

    aa_ww: Array
    aw_aw: Array
    w_aaw: Array
    a_waw: Array
    aaww: Array
    monopole: Array

    def stacked(self) -> Array:
        """Shape (term, p, q, ℓ), in the order of ``TERM_NAMES``."""
        return np.array([getattr(self, name) for name in TERM_NAMES])

    def mirrored(self) -> "Terms":
        """The terms with the two legs exchanged."""
        return Terms(*self.stacked().swapaxes(1, 2))


TERM_NAMES = tuple(field.name for field in fields(Terms))


def sum_terms(terms: Iterable[Terms]) -> Terms:
    return Terms(*np.asarray(sum(term.stacked() for term in terms)))
