"""The ILC maps of a run, in the order of every axis p or q: by field, and then by name."""

import dataclasses
import json
from collections.abc import Callable, Mapping
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np

from nilcps._types import Array

SPINS = {"T": "T", "P": "EB"}
"""Fields that are made together, because a mask or a map mixes them."""


def spin_of(field: str) -> str:
    return "T" if field == "T" else "P"


@dataclasses.dataclass(frozen=True)
class Layout:
    preserved: dict[str, list[str]]
    """For each field, the names of its maps. Each preserves the response of that name."""
    variants: dict[str, str] = dataclasses.field(default_factory=dict)
    """Or else, the response that is given here."""

    @classmethod
    def of_record(cls, run: Mapping[str, Any]) -> "Layout":
        """Of a ``run.json``. One without fields is of temperature alone."""
        return cls(run.get("fields", {"T": run["preserved"]}), run.get("variants", {}))

    @classmethod
    def of_arrays(cls, arrays: Mapping[str, Any], key: str) -> "Layout":
        return cls(json.loads(arrays[key]), json.loads(arrays.get("variants", "{}")))

    def as_arrays(self, key: str) -> dict[str, str]:
        return {key: json.dumps(self.preserved), "variants": json.dumps(self.variants)}

    @property
    def fields(self) -> list[str]:
        return list(self.preserved)

    def suffix(self, field: str) -> str:
        """What names carry. A run of temperature alone leaves the field out."""
        return "" if self.fields == ["T"] else f"_{field}"

    @property
    def maps(self) -> dict[str, tuple[str, str]]:
        """The name and the field of each map, by its label."""
        return {
            name + self.suffix(field): (name, field)
            for field, names in self.preserved.items()
            for name in names
        }

    @property
    def labels(self) -> list[str]:
        return list(self.maps)

    def signal_of(self, name: str) -> str:
        return self.variants.get(name, name)

    @property
    def signals(self) -> dict[str, str]:
        """What each map preserves, by its label."""
        return {label: self.signal_of(name) for label, (name, _) in self.maps.items()}

    @property
    def signals_and_fields(self) -> list[tuple[str, str]]:
        return [(self.signal_of(name), field) for name, field in self.maps.values()]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The maps p ≤ q of each distinct spectrum."""
        return list(combinations_with_replacement(range(len(self.maps)), 2))

    @property
    def autos(self) -> list[int]:
        """The index of each map's own spectrum among the `pairs`."""
        return [at for at, (p, q) in enumerate(self.pairs) if p == q]

    def rows(self, field: str) -> slice:
        start = [of_map for _, of_map in self.maps.values()].index(field)
        return slice(start, start + len(self.preserved[field]))

    def joined(self, by_field: Mapping[str, Array]) -> Array:
        """Arrays that end in the axes (p, any) as one for all maps. A missing field is zero."""
        sample = next(iter(by_field.values()))
        if len(self.fields) == 1:
            return sample
        whole = np.zeros((*sample.shape[:-2], len(self.maps), sample.shape[-1]))
        for field, array in by_field.items():
            whole[..., self.rows(field), :] = array
        return whole

    def joined_pairs(
        self, part: Callable[[str, str], Array | None], empty: tuple[int, int]
    ) -> Array:
        """Arrays (term, p, q, ℓ) of each pair of fields as one. ``empty`` counts terms and ℓ."""
        whole = np.zeros((empty[0], len(self.maps), len(self.maps), empty[1]))
        for first, second in product(self.fields, repeat=2):
            if (array := part(first, second)) is not None:
                whole[:, self.rows(first), self.rows(second)] = array
        return whole
