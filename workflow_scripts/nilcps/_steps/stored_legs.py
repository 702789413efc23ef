"""Legs on disk: their product, and the names of the sky and weights that have the rest."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated

from nilcps._files import store
from nilcps._files.stored_components import load_component, relative
from nilcps._ilc.weights import ScaleWeights
from nilcps._sphere.harmonics import lmax_of
from nilcps._terms.fields import FieldLegs
from nilcps._terms.legs import Legs, single_leg, summed_legs
from nilcps._types import Array

_ALL_CHANNELS = -1


def save_legs(
    path: Path,
    product: Array,
    field: str,
    component: Path,
    weights: Sequence[Path],
    channel: int = _ALL_CHANNELS,
) -> None:
    sources = relative([component, *weights], path)
    store.save_arrays(
        path, {"product": product, "field": field, "channel": channel, "sources": sources}
    )


class LegFiles(Mapping[str, Legs]):
    """By field. Only the one last asked for is in memory."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = {store.load_array(path, "field"): path for path in paths}
        self._held: dict[str, Legs] = {}

    def __getitem__(self, field: str) -> Legs:
        if field not in self._held:
            self._held.clear()
            self._held[field] = _load(self._paths[field])
        return self._held[field]

    def __contains__(self, field: object) -> bool:
        return field in self._paths

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)


def _load(path: Path) -> Legs:
    stored = store.load_arrays(path)
    sky, *weights = (path.parent / source for source in stored["sources"])
    component = load_component(sky, stored["field"], lmax_of(stored["product"]))
    scales = store.OneAtATime(weights, partial(store.load, kind=ScaleWeights))
    if stored["channel"] == _ALL_CHANNELS:
        return summed_legs(component, scales, stored["product"])
    return single_leg(component, stored["channel"], scales[0], stored["product"])


def load_both(first: Sequence[Path], second: Sequence[Path]) -> tuple[LegFiles, LegFiles]:
    of_first = LegFiles(first)
    return of_first, of_first if first == second else LegFiles(second)


def _by_name(paths: list[Path]) -> Callable[[str], FieldLegs]:
    return lambda name: LegFiles([path for path in paths if path.stem == name])


StoredLegs = Annotated[FieldLegs, LegFiles]
LegsByName = Annotated[Callable[[str], FieldLegs], _by_name]
"""So that only one component's are in memory."""
