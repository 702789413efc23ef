"""One field (T, E or B) of a sky component as it enters the channels, at their common beam."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from nilcps._sphere.harmonics import cross_spectra, lmax_of
from nilcps._types import Array

# This many coefficients of every channel stay in the processor's cache.
_BLOCK = 8192


@dataclass(frozen=True)
class SkyComponent:
    """Channel i sees ``Σ_k mixing[i, k] * alm[k]``, in K_CMB.

    A component with one spectral response has one field, and ``mixing`` is that response. Noise
    has one field per channel. The cost of everything downstream follows the number of fields.
    """

    alm: Array
    """The mean of the splits."""
    mixing: Array
    differences: Array | None = None
    """Shape (splits − 1, k, coefficient), if the splits differ. See `split_up`."""
    leakage: Array | None = None
    """The part of ``fields`` that a mask has moved from E into B, where that is known."""
    unmasked: Array | None = None
    """Under a mask or with errors, the sky's a_ℓm as they reach the mask, if it is one map."""
    refilled: Array | None = None
    """The part of ``alm`` that is there because a refill came from another frequency."""

    @classmethod
    def from_response(cls, alm: Array, response: Array) -> "SkyComponent":
        return cls(alm[None], response[:, None])

    @classmethod
    def from_channels(cls, alm: Array, differences: Array | None = None) -> "SkyComponent":
        return cls(alm, np.eye(len(alm)), differences)

    @property
    def lmax(self) -> int:
        return lmax_of(self.alm)

    @property
    def has_one_map(self) -> bool:
        return len(self.alm) == 1

    @property
    def is_in_channels(self) -> bool:
        """Whether it has one map for each channel."""
        return np.array_equal(self.mixing, np.eye(len(self.mixing)))

    def in_channels(self) -> Array:
        return self.mixing @ self.alm

    def nulls(self) -> list["SkyComponent"]:
        """Each difference of the splits, as a component."""
        rows = () if self.differences is None else self.differences
        return [SkyComponent(row, self.mixing) for row in rows]

    @property
    def _arrays(self) -> dict[str, Array]:
        arrays = {
            member.name: getattr(self, member.name)
            for member in fields(self)
            if member.name != "mixing"
        }
        return {name: array for name, array in arrays.items() if array is not None}

    def scaled(self, factor: float) -> "SkyComponent":
        if factor == 1:
            return self
        return replace(self, **{name: factor * array for name, array in self._arrays.items()})

    def round_to_single(self) -> None:
        """In place. The a_ℓm stay float64, and take half the disk."""
        for array in self._arrays.values():
            for index in np.ndindex(array.shape[:-1]):
                array[index] = array[index].astype(np.float32)


def split_up(splits: Array) -> Array:
    """The mean of the splits on the first axis, and then their orthogonal differences.

    If the splits have equal, independent noise, each difference has the noise of the mean and no
    sky. For two splits it is the half-difference. The mean spectrum of all pairs of different
    splits is that of the mean less the average of those of the differences.
    """
    return np.tensordot(_split_matrix(len(splits)), splits, 1)


def one_split(mean: Array, differences: Array, split: int) -> Array:
    """The inverse of `split_up`."""
    count = len(differences) + 1
    return mean + np.tensordot(count * _split_matrix(count)[1:, split], differences, 1)


def _split_matrix(count: int) -> Array:
    rows = np.tri(count, k=-1) - np.diag(np.arange(count))
    rows[0] = 1
    return rows / (np.sqrt(count) * np.linalg.norm(rows, axis=1, keepdims=True))


def summed_components(components: Iterable[SkyComponent]) -> SkyComponent:
    """The sum of components, with one field per channel."""
    total, differences = np.zeros(0), None
    for component in components:
        if not total.size:
            total = np.zeros((len(component.mixing), component.alm.shape[-1]))
        for start in range(0, total.shape[-1], _BLOCK):
            block = slice(start, start + _BLOCK)
            total[:, block] += np.dot(component.mixing, component.alm[:, block])
        if component.differences is not None:
            in_channels = component.mixing @ component.differences
            differences = in_channels if differences is None else differences + in_channels
    return SkyComponent.from_channels(total, differences)


Components = Mapping[str, Mapping[str, SkyComponent]]
"""Each component, in each field that it has."""


def scaled(components: Components, factors: Mapping[str, float]) -> Components:
    return {
        name: {f: of_field.scaled(factors.get(name, 1)) for f, of_field in by_field.items()}
        for name, by_field in components.items()
    }


def only(components: Components, names: Iterable[str]) -> Components:
    return {name: components[name] for name in names}


def channels_of(components: Components, field: str) -> SkyComponent:
    """The sum of all components in one field."""
    return summed_components(
        by_field[field] for by_field in components.values() if field in by_field
    )


def as_components(draws: Mapping[str, Array]) -> list[Components]:
    """From arrays (realisation, channel, coefficient) by field. A field with fewer repeats them."""
    return [
        {"draw": {f: SkyComponent.from_channels(alm[n % len(alm)]) for f, alm in draws.items()}}
        for n in range(max(map(len, draws.values()), default=0))
    ]


ComponentSpectra = Mapping[str, Mapping[str, tuple[Array, Array]]]
"""By component and by field: its ``mixing``, and the spectra between its maps."""


def spectra_of(components: Components) -> ComponentSpectra:
    return {
        name: {f: (part.mixing, cross_spectra(part.alm, part.alm)) for f, part in by_field.items()}
        for name, by_field in components.items()
    }
