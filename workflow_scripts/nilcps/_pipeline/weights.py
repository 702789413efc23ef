"""The weights of an ILC, and the maps that they make."""

from functools import cached_property

from nilcps._ilc.weights import FieldWeights
from nilcps._layout import Layout
from nilcps._sky.component import Components, summed_components
from nilcps._terms.propagation import Propagated, joined, propagate_splits


class Weights:
    def __init__(self, layout: Layout, channels: list[str], scales: FieldWeights) -> None:
        self.layout, self.channels, self.scales = layout, channels, scales

    def apply(self, maps: Components) -> "IlcMaps":
        return IlcMaps(self, maps)


class IlcMaps:
    def __init__(self, weights: Weights, components: Components) -> None:
        self.weights, self.components = weights, components

    @cached_property
    def propagated(self) -> Propagated:
        """The sum of the components, which is cheaper than each of them."""
        by_field = {}
        for field, scales in self.weights.scales.items():
            present = [
                component[field] for component in self.components.values() if field in component
            ]
            if present:
                is_whole = len(present) == 1 and present[0].is_in_channels
                total = present[0] if is_whole else summed_components(present)
                by_field[field] = propagate_splits(total, scales)
        return joined(self.weights.layout, by_field)


def known_maps(weights: Weights, propagated: Propagated) -> IlcMaps:
    """Of maps that have passed these weights already."""
    maps = IlcMaps(weights, {})
    maps.propagated = propagated
    return maps
