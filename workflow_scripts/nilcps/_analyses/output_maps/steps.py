"""The ILC maps of each split and of each component, and their mask, as files."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from nilcps._config.settings import Instrument
from nilcps._files.fits import OutputMap, output_maps_of
from nilcps._layout import Layout
from nilcps._setup.masks import mask_of
from nilcps._setup.output import Cards, OutputSettings
from nilcps._steps.inputs import StoredParts
from nilcps._steps.products import Products
from nilcps._terms.propagation import Propagated
from nilcps._types import Array


@dataclass(frozen=True)
class _Split(Sequence[Array]):
    """The a_ℓm of each map in one split of the parts' sum. Only the one in use is held."""

    parts: list[Propagated]
    number: int

    def __len__(self) -> int:
        return len(self.parts[0].alm)

    def __getitem__(self, index: Any) -> Any:
        return sum(part.of_split(self.number, index) for part in self.parts)


def splits(
    parts: StoredParts,
    count: int,
    layout: Layout,
    units: dict[str, str],
    cards: dict[str, Cards],
    output: OutputSettings,
) -> Products:
    """Of the sum of the parts. Every split passes the weights of their mean."""
    geometry, maps = output.geometry(), []
    for split in range(count):
        labelled = {name: of_map | {"SPLIT": split} for name, of_map in cards.items()}
        alm = _Split(list(parts.values()), split)
        maps += output_maps_of(alm, layout, units, labelled, geometry)
    return {"maps": maps}


def components(
    parts: StoredParts,
    layout: Layout,
    units: dict[str, str],
    cards: dict[str, Cards],
    output: OutputSettings,
) -> Products:
    geometry, maps = output.geometry(), []
    for component, part in parts.items():
        labelled = {name: of_map | {"FROM": component} for name, of_map in cards.items()}
        maps += output_maps_of(part.alm, layout, units, labelled, geometry)
    return {"maps": maps}


def input_mask(instrument: Instrument, output: OutputSettings) -> Products:
    mask, geometry = mask_of(instrument), output.geometry()
    assert mask is not None, "only written if there is one"
    pixels = partial(mask.on, geometry.pixelisation)
    return {"input_mask": OutputMap(pixels, "", {"PRESERVE": "mask"}, geometry)}
