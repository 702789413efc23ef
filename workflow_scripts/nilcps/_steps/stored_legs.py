"""Legs on disk: their product, and the names of the sky and weights that have the rest."""

from collections.abc import Sequence
from pathlib import Path

from nilcps._files import store
from nilcps._files.stored_skies import load_sky, relative
from nilcps._ilc.weights import ScaleWeights
from nilcps._sphere.harmonics import lmax_of
from nilcps._terms.legs import Legs, single_leg, summed_legs
from nilcps._types import Array

_ALL_CHANNELS = -1


def save_legs(
    path: Path,
    product: Array,
    field: str,
    sky: Path,
    weights: Sequence[Path],
    channel: int = _ALL_CHANNELS,
) -> None:
    sources = relative([sky, *weights], path)
    store.save_arrays(
        path, {"product": product, "field": field, "channel": channel, "sources": sources}
    )


def load_legs(paths: Sequence[Path]) -> dict[str, Legs]:
    """By field."""
    legs = {}
    for path in paths:
        stored = store.load_arrays(path)
        sky, *weights = (path.parent / source for source in stored["sources"])
        field, product = stored["field"], stored["product"]
        component = load_sky(sky, field, lmax_of(product))
        scales = store.OneAtATime(weights, ScaleWeights)
        if stored["channel"] == _ALL_CHANNELS:
            legs[field] = summed_legs(component, scales, product)
        else:
            legs[field] = single_leg(component, stored["channel"], scales[0], product)
    return legs


def load_both(
    first: Sequence[Path], second: Sequence[Path]
) -> tuple[dict[str, Legs], dict[str, Legs]]:
    one = load_legs(first)
    return one, one if first == second else load_legs(second)
