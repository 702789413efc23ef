"""Components through the weights: their legs, and their direct propagation into the ILC maps."""

import json
from pathlib import Path

import numpy as np

from nilcps._files import store
from nilcps._files.stored_components import load_components, load_field
from nilcps._ilc.weights import ScaleWeights
from nilcps._layout import Layout
from nilcps._sky.component import channels_of
from nilcps._sphere.harmonics import alm_size, cross_spectra
from nilcps._steps.inputs import StreamedWeights, stream_weights
from nilcps._steps.stored_legs import save_legs
from nilcps._terms.legs import single_leg
from nilcps._terms.propagation import Propagated, propagate_with_legs
from nilcps._types import SINGLE


def leg(field: str, channel: int, component: Path, weights: Path, legs: Path) -> None:
    scale = store.load(weights, ScaleWeights)
    product = single_leg(load_field(component, field), channel, scale).product
    save_legs(legs, product, field, component, [weights], channel)


def legs(
    layout: Layout, field: str, component: Path, weights: list[Path], legs: Path, part: Path
) -> None:
    """All of one field of a component, with the direct propagation that shares their transforms."""
    is_signal = [layout.signal_of(name) == component.stem for name in layout.preserved[field]]
    loaded, scales = load_field(component, field), stream_weights(weights).scales
    propagated, product = propagate_with_legs(loaded, scales[field], is_signal)
    store.save_groups(part, {field: propagated}, narrow=True, layout=json.dumps(layout.preserved))
    save_legs(legs, product, field, component, weights)


def direct(layout: Layout, lmax: int, parts: list[Path], spectra: Path, ilc: Path) -> None:
    """The model's ILC maps, and the spectra of what each component leaves in them."""
    names = list(dict.fromkeys(path.stem for path in parts))
    alm = np.zeros((len(names), len(layout.maps), alm_size(lmax)))
    for path in parts:
        (field,) = store.groups_in(path)
        alm[names.index(path.stem), layout.rows(field)] = store.load_array(path, f"{field}/alm")
    total = alm.sum(axis=0)
    store.save_arrays(
        spectra, {"parts": cross_spectra(alm, alm), "total": cross_spectra(total, total)}
    )
    store.save_groups(ilc, {f: Propagated(total[layout.rows(f)]) for f in layout.fields})


def data(layout: Layout, components: list[Path], weights: StreamedWeights, ilc: Path) -> None:
    """The data's ILC maps in one field."""
    (field,) = weights.layout.fields
    # Only their sum stays in memory.
    channels = channels_of(load_components(components), field)
    maps, is_single = weights.apply({"data": {field: channels}}).propagated, channels.is_single
    del channels
    if is_single:
        differences = None if maps.differences is None else maps.differences.astype(SINGLE)
        maps = Propagated(maps.alm.astype(SINGLE), differences)
    store.save_groups(ilc, {field: maps}, layout=json.dumps(layout.preserved))
