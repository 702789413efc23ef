"""Direct propagation and the legs' product in one pass, which halves the transforms.

Each side still names its own factors, and has its own products and analyses. A transform is
shared only where the two ask for the very same map, up to its mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nilcps._ilc.direct import propagate, weighted_channels
from nilcps._ilc.weights import ScaleWeights
from nilcps._layout import Layout
from nilcps._progress import progress
from nilcps._sky.component import SkyComponent, one_split
from nilcps._sphere.products import add_products
from nilcps._terms.legs import fluctuations
from nilcps._types import Array


@dataclass(frozen=True)
class Propagated:
    """The arrays of a `SkyComponent` in the ILC maps. Each ends in the axes (p, coefficient)."""

    alm: Array
    differences: Array | None = None
    leakage: Array | None = None
    unmasked: Array | None = None
    """The component's own a_ℓm in the map that preserves it, and zero in the others."""
    refilled: Array | None = None

    def of_split(self, split: int, maps: int | slice = slice(None)) -> Array:
        """Its a_ℓm in these maps. What has no differences is the same in all splits."""
        if self.differences is None:
            return self.alm[maps]
        return one_split(self.alm[maps], self.differences[:, maps], split)


def propagate_splits(component: SkyComponent, scales: Sequence[ScaleWeights]) -> Propagated:
    alm = propagate([component, *component.nulls()], scales)
    return Propagated(alm[0], alm[1:] if len(alm) > 1 else None)


def propagate_with_legs(
    component: SkyComponent, scales: Sequence[ScaleWeights], is_signal: Sequence[bool]
) -> tuple[Propagated, Array]:
    """The component in each ILC map, and ``Legs.product`` of its summed legs."""
    preserves = np.array(is_signal)[:, None]
    nulls = [null.alm for null in component.nulls()]
    leaked = [component.leakage] if preserves.any() and component.leakage is not None else []
    others = nulls + leaked + ([] if component.refilled is None else [component.refilled])
    alm = np.zeros((2 + len(others), len(preserves), component.alm.shape[-1]))
    for scale in progress(scales, "legs and direct propagation, scales"):
        weights = scale.of_alm(component.mixing)
        direct = [weighted_channels(maps, weights, scale) for maps in (component.alm, *others)]
        add_products(alm, [fluctuations(component.alm, weights, scale), *direct], scale.window)
        del weights, direct  # The next weights are about to be read.
    propagated = Propagated(
        alm=alm[1],
        differences=alm[2 : 2 + len(nulls)] if nulls else None,
        leakage=preserves * alm[2 + len(nulls)] if leaked else None,
        unmasked=preserves * component.unmasked
        if preserves.any() and component.unmasked is not None
        else None,
        refilled=None if component.refilled is None else alm[-1],
    )
    return propagated, alm[0]


def joined(layout: Layout, by_field: dict[str, Propagated]) -> Propagated:
    """One component in all maps, from its parts in the fields that it has."""

    def join(name: str) -> Array | None:
        arrays = {field: getattr(part, name) for field, part in by_field.items()}
        known = {field: array for field, array in arrays.items() if array is not None}
        return layout.joined(known) if known else None

    alm = layout.joined({field: part.alm for field, part in by_field.items()})
    return Propagated(alm, *map(join, ("differences", "leakage", "unmasked", "refilled")))
