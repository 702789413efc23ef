"""The ILC maps, and the spectra of what direct propagation leaves in them."""

from pathlib import Path

import numpy as np

from nilcps._files import store
from nilcps._files.stored_skies import load_skies
from nilcps._ilc.weights import ScaleWeights
from nilcps._layout import Layout
from nilcps._sky.component import channels_of
from nilcps._sphere.harmonics import cross_spectra, field_size
from nilcps._terms.propagation import Propagated, joined, propagate_splits


def load_parts(layout: Layout, paths: list[Path]) -> dict[str, Propagated]:
    """Each component, which its files are named after, in all the ILC maps."""
    by_name: dict[str, dict[str, Propagated]] = {}
    for path in paths:
        by_name.setdefault(path.stem, {}).update(store.load_groups(path, Propagated))
    return {name: joined(layout, by_name.pop(name)) for name in list(by_name)}


def direct(layout: Layout, lmax: int, parts: list[Path], spectra: Path, ilc: Path) -> None:
    names = list(dict.fromkeys(path.stem for path in parts))
    fields = np.zeros((len(names), len(layout.maps), field_size(lmax)))
    for path in parts:
        (field,) = store.groups_in(path)
        fields[names.index(path.stem), layout.rows(field)] = store.load_array(
            path, f"{field}/fields"
        )
    total = fields.sum(axis=0)
    store.save_arrays(
        spectra, {"parts": cross_spectra(fields, fields), "total": cross_spectra(total, total)}
    )
    store.save_groups(
        ilc, {field: Propagated(total[layout.rows(field)]) for field in layout.fields}
    )


def data(field: str, skies: list[Path], weights: list[Path], ilc: Path) -> None:
    channels = channels_of(load_skies(skies), field)
    maps = propagate_splits(channels, store.OneAtATime(weights, ScaleWeights))
    store.save_groups(ilc, {field: maps})
