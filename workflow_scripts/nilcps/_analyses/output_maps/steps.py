"""The ILC maps of each split and of each component, and their mask, as files."""

from functools import partial

import numpy as np

from nilcps._config.settings import Instrument
from nilcps._files.fits import OutputMap, output_maps_of
from nilcps._files.store import OneAtATime
from nilcps._layout import Layout
from nilcps._setup.masks import mask_of
from nilcps._setup.output import Cards, OutputSettings
from nilcps._steps.inputs import StoredParts
from nilcps._steps.products import Products
from nilcps._types import Array


def splits(
    parts: StoredParts,
    count: int,
    layout: Layout,
    units: dict[str, str],
    cards: dict[str, Cards],
    output: OutputSettings,
) -> Products:
    """Of the sum of the parts. Every split passes the weights of their mean."""

    def summed(split: int, row: int) -> Array:
        return np.asarray(sum(part.of_split(split, row) for part in parts.values()))

    geometry, maps = output.geometry(), []
    for split in range(count):
        labelled = {name: of_map | {"SPLIT": split} for name, of_map in cards.items()}
        alm = OneAtATime(range(len(layout.maps)), partial(summed, split))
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
