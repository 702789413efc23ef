"""The whole chain from a sky and its weights to the table of terms, in memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from nilcps._ilc.weights import FieldWeights
from nilcps._layout import Layout
from nilcps._sky.component import Components
from nilcps._spectra.tables import terms_table
from nilcps._sphere.harmonics import cross_spectra
from nilcps._terms.contracted import contracted_terms
from nilcps._terms.fields import FieldLegs, legs_in, terms_over_fields
from nilcps._terms.legs import Legs, summed_legs
from nilcps._terms.propagation import Propagated, joined, propagate_with_legs
from nilcps._terms.terms import Terms
from nilcps._types import Array

Estimator = Callable[[Legs, Legs], Terms]


@dataclass(frozen=True)
class Decomposed:
    layout: Layout
    parts: dict[str, Propagated]
    legs: dict[str, FieldLegs]

    def legs_in(self, field: str) -> Iterator[tuple[str, Legs]]:
        return legs_in(field, self.parts, self.legs.__getitem__)

    def direct_spectra(self) -> Array:
        """Shape (y, p, z, q, ℓ)."""
        alm = np.array([part.alm for part in self.parts.values()])
        return cross_spectra(alm, alm)

    def blocks(self, estimator: Estimator = contracted_terms) -> list[Terms]:
        """The terms of each pair of components y ≤ z."""
        pairs = combinations_with_replacement(self.legs.values(), 2)
        return [terms_over_fields(estimator, self.layout, *pair) for pair in pairs]

    def table(self, estimator: Estimator = contracted_terms) -> pd.DataFrame:
        """Every term of every (p, q, y, z), beside direct propagation."""
        return terms_table(
            self.layout.labels, list(self.parts), self.blocks(estimator), self.direct_spectra()
        )


def decompose_components(
    components: Components, weights: FieldWeights, layout: Layout
) -> Decomposed:
    parts, legs = {}, {}
    for name, component in components.items():
        by_field = {
            field: propagate_with_legs(
                of_field,
                weights[field],
                [layout.signal_of(p) == name for p in layout.preserved[field]],
            )
            for field, of_field in component.items()
        }
        parts[name] = joined(layout, {field: part for field, (part, _) in by_field.items()})
        legs[name] = {
            field: summed_legs(component[field], weights[field], product)
            for field, (_, product) in by_field.items()
        }
    return Decomposed(layout, parts, dict(legs))
