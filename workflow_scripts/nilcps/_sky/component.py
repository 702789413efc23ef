"""A sky component as it enters the channels, at their common beam."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nilcps._sphere.harmonics import lmax_of
from nilcps._types import Array


@dataclass(frozen=True)
class SkyComponent:
    """Channel i sees ``Σ_k mixing[i, k] * fields[k]``, in K_CMB.

    A component with one spectral response has one field, and ``mixing`` is that response. Noise
    has one field per channel. The cost of everything downstream follows the number of fields.
    """

    fields: Array
    mixing: Array

    @classmethod
    def from_response(cls, field: Array, response: Array) -> "SkyComponent":
        return cls(field[None], response[:, None])

    @classmethod
    def from_channels(cls, fields: Array) -> "SkyComponent":
        return cls(fields, np.eye(len(fields)))

    @property
    def lmax(self) -> int:
        return lmax_of(self.fields)

    @property
    def has_one_field(self) -> bool:
        return len(self.fields) == 1

    def in_channels(self) -> Array:
        return self.mixing @ self.fields

    def scaled(self, factor: float) -> "SkyComponent":
        return self if factor == 1 else SkyComponent(factor * self.fields, self.mixing)


def total_sky(components: Iterable[SkyComponent]) -> SkyComponent:
    """The sum of components, with one field per channel."""
    remaining = iter(components)
    total = next(remaining).in_channels()
    for component in remaining:
        total += component.in_channels()
    return SkyComponent.from_channels(total)
