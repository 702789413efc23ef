"""Files that several steps read, by field."""

from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path

from nilcps._files import store
from nilcps._ilc.design import Design
from nilcps._ilc.weights import ScaleWeights, Weights
from nilcps._layout import Layout
from nilcps._sphere.harmonics import field_size
from nilcps._types import Array


def by_field(layout: Layout, scales: Sequence[int], paths: list[Path]) -> dict[str, list[Path]]:
    """``scales`` counts each field's files."""
    ranges = zip(layout.fields, scales, accumulate(scales), strict=True)
    return {field: paths[end - count : end] for field, count, end in ranges}


def load_weights(
    layout: Layout, scales: Sequence[int], paths: list[Path], lmax: int | None = None
) -> Weights:
    """Up to ``lmax``, if that is given."""
    return {
        f: [load_scale(path, lmax) for path in own]
        for f, own in by_field(layout, scales, paths).items()
    }


def load_scale(path: Path, lmax: int | None) -> ScaleWeights:
    if lmax is None:
        return store.load(path, ScaleWeights)
    fields = store.load_leading(path, "fields", field_size(lmax))
    return ScaleWeights(store.load_array(path, "window"), fields)


def load_ilc(layout: Layout, paths: list[Path]) -> Array:
    """The fields of all ILC maps."""
    return layout.joined(
        {f: store.load_array(path, f"{f}/fields") for path in paths for f in store.groups_in(path)}
    )


def load_designs(layout: Layout, paths: list[Path]) -> dict[str, Design]:
    return dict(zip(layout.fields, store.load_all(paths, Design), strict=True))
