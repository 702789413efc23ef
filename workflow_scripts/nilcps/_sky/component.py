"""One field (T, E or B) of a sky component as it enters the channels, at their common beam."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import product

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
    def is_single(self) -> bool:
        """Whether it is held in single precision."""
        return self.alm.dtype == np.float32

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
        return self if factor == 1 else self._converted(lambda array: np.float64(factor) * array)

    def copy(self) -> "SkyComponent":
        """In double precision."""
        return self._converted(lambda array: array.astype(np.float64))

    def _converted(self, convert: Callable[[Array], Array]) -> "SkyComponent":
        return replace(self, **{name: convert(array) for name, array in self._arrays.items()})

    def in_single_precision(self) -> "SkyComponent":
        return self._converted(lambda array: np.asarray(array, np.float32))


def split_up(splits: Sequence[Array] | Array, out: Array | None = None) -> Array:
    """The mean of the splits on the first axis, and then their orthogonal differences.

    If the splits have equal, independent noise, each difference has the noise of the mean and no
    sky. For two splits it is the half-difference. The mean spectrum of all pairs of different
    splits is that of the mean less the average of those of the differences.
    """
    out = np.empty((len(splits), *splits[0].shape)) if out is None else out
    matrix = _split_matrix(len(splits))
    for start in range(0, out.shape[-1], 4 * _BLOCK):
        block = slice(start, start + 4 * _BLOCK)
        out[..., block] = np.tensordot(matrix, [split[..., block] for split in splits], 1)
    return out


def one_split(mean: Array, differences: Array, split: int) -> Array:
    """The inverse of `split_up`."""
    count = len(differences) + 1
    return mean + np.tensordot(count * _split_matrix(count)[1:, split], differences, 1)


def _split_matrix(count: int) -> Array:
    rows = np.tri(count, k=-1) - np.diag(np.arange(count))
    rows[0] = 1
    return rows / (np.sqrt(count) * np.linalg.norm(rows, axis=1, keepdims=True))


def summed_components(components: Iterable[SkyComponent]) -> SkyComponent:
    """The sum of components, with one field per channel. A lone one may share its arrays."""
    remaining = iter(components)
    total = next(remaining)
    is_own = not total.is_in_channels
    total = (
        _added(None, total) if is_own else SkyComponent(total.alm, total.mixing, total.differences)
    )
    for component in remaining:
        total, is_own = _added(total if is_own else _added(None, total), component), True
    return total


def _added(total: SkyComponent | None, component: SkyComponent) -> SkyComponent:
    """It overwrites ``total``, which is in channels."""
    shape = len(component.mixing), component.alm.shape[-1]
    alm = np.zeros(shape) if total is None else total.alm
    differences = None if total is None else total.differences
    if differences is None and component.differences is not None:
        differences = np.zeros((len(component.differences), *shape))
    pairs = [(alm, component.alm)]
    if differences is not None and component.differences is not None:
        pairs += zip(differences, component.differences, strict=True)
    for (to, maps), start in product(pairs, range(0, shape[-1], _BLOCK)):
        to[:, start : start + _BLOCK] += np.dot(component.mixing, maps[:, start : start + _BLOCK])
    return SkyComponent.from_channels(alm, differences)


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
