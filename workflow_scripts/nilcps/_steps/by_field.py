"""Files that several steps read, by field."""

from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path

from nilcps._files import store
from nilcps._ilc.design import Design
from nilcps._ilc.weights import ScaleWeights
from nilcps._layout import Layout


def by_field(layout: Layout, scales: Sequence[int], paths: list[Path]) -> dict[str, list[Path]]:
    """``scales`` counts each field's files."""
    ranges = zip(layout.fields, scales, accumulate(scales), strict=True)
    return {field: paths[end - count : end] for field, count, end in ranges}


def load_weights(
    layout: Layout, scales: Sequence[int], paths: list[Path]
) -> dict[str, list[ScaleWeights]]:
    return {
        f: store.load_all(own, ScaleWeights) for f, own in by_field(layout, scales, paths).items()
    }


def load_designs(layout: Layout, paths: list[Path]) -> dict[str, Design]:
    return dict(zip(layout.fields, store.load_all(paths, Design), strict=True))
