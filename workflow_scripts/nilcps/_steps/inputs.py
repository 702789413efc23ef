"""The types of the inputs that several steps take, each with the function that reads it."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from nilcps._files import store
from nilcps._files.stored_components import load_components, load_spectra
from nilcps._ilc.design import Design
from nilcps._ilc.weights import ScaleWeights, WeightLabels, layout_of
from nilcps._layout import Layout
from nilcps._pipeline.ilc import Ilc, ilc_of_designs
from nilcps._pipeline.weights import Weights
from nilcps._pipeline.workspace import Workspace
from nilcps._sky.component import Components, ComponentSpectra
from nilcps._spectra.bandpowers import Bandpowers, Measurement
from nilcps._spectra.uneven_noise import CELL_LMAX
from nilcps._sphere.harmonics import alm_size
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._terms.propagation import Propagated, joined
from nilcps._types import Array


def field_in(path: Path) -> str:
    """From the end of its name, which has none in a run of temperature alone."""
    ending = path.stem.rpartition("_")[2]
    return ending if ending in ("E", "B") else "T"


def by_field(paths: Iterable[Path]) -> dict[str, list[Path]]:
    grouped: dict[str, list[Path]] = {}
    for path in paths:
        grouped.setdefault(field_in(path), []).append(path)
    return grouped


def load_labels(path: Path, prefix: str = "") -> WeightLabels:
    keys = [prefix + name for name in ("preserved", "channels", "frame", "signals")]
    stored = store.load_arrays(path, keys.__contains__)
    preserved, channels, frame, signals = (np.asarray(stored.get(key)).tolist() for key in keys)
    return WeightLabels(preserved, channels, frame, signals)


def load_ilc(paths: list[Path]) -> Ilc:
    designs = {field_in(path): store.load(path, Design) for path in paths}
    return ilc_of_designs(designs, {field_in(path): load_labels(path, "labels/") for path in paths})


def _weights(paths: list[Path], load: Callable[[list[Path]], Sequence[ScaleWeights]]) -> Weights:
    files = by_field(paths)
    layout = layout_of({field: load_labels(scales[0]) for field, scales in files.items()})
    scales = {field: load(scales) for field, scales in files.items()}
    return Weights(layout, load_labels(paths[0]).channels, scales)


def load_weights(paths: list[Path], lmax: int | None = None) -> Weights:
    """Up to ``lmax``, if that is given."""

    def load(path: Path) -> ScaleWeights:
        if lmax is None:
            return store.load(path, ScaleWeights)
        alm = store.load_leading(path, "fields", alm_size(lmax))
        return ScaleWeights(store.load_array(path, "window"), alm)

    return _weights(paths, lambda scales: list(map(load, scales)))


def stream_weights(paths: list[Path]) -> Weights:
    return _weights(paths, partial(store.OneAtATime, read=partial(store.load, kind=ScaleWeights)))


def load_workspace(paths: list[Path]) -> Workspace:
    return Workspace.load(*paths)


def load_parts(paths: list[Path]) -> dict[str, Propagated]:
    """Each component, which its files are named after, in all the ILC maps."""
    by_name: dict[str, dict[str, Propagated]] = {}
    for path in paths:
        by_name.setdefault(path.stem, {}).update(store.load_groups(path, Propagated))
    layout = _layout_in(paths[0])
    return {name: joined(layout, by_name.pop(name)) for name in list(by_name)}


def _layout_in(path: Path) -> Layout:
    return Layout(json.loads(store.load_array(path, "layout")))


def load_ilc_alm(paths: list[Path]) -> Array:
    """Of all ILC maps, without the differences of their splits."""
    keys = ((path, f"{field}/alm") for path in paths for field in store.groups_in(path))
    arrays = [store.load_array(*key) for key in keys]
    return np.concatenate(arrays) if arrays[1:] else arrays[0]


def load_window(paths: list[Path]) -> HealpixMap | None:
    """Of a workspace, without its matrices."""
    return store.load_mask(paths[0], "window") if paths else None


def array_named(name: str) -> Callable[[list[Path]], Any]:
    return lambda paths: store.load_array(paths[0], name)


StoredIlc = Annotated[Ilc, load_ilc]
StoredWeights = Annotated[Weights, load_weights]
StreamedWeights = Annotated[Weights, stream_weights]
"""Only the scale in use is in memory."""
CoarseWeights = Annotated[Weights, partial(load_weights, lmax=CELL_LMAX)]
"""As much of them as the errors of bandpowers need."""
StoredWorkspace = Annotated[Workspace, load_workspace]
StoredWindow = Annotated[HealpixMap | None, load_window]
StoredComponents = Annotated[Components, load_components]
StoredComponentSpectra = Annotated[ComponentSpectra, load_spectra]
StoredParts = Annotated[Mapping[str, Propagated], load_parts]
StoredIlcAlm = Annotated[Array, load_ilc_alm]
StoredSpectra = Annotated[Array, array_named("spectra")]
FittedIndex = Annotated[Array, array_named("beta")]
StoredArrays = Annotated[Mapping[str, Any], lambda paths: store.load_arrays(paths[0])]


StoredMeasurement = Annotated[Measurement, lambda paths: store.load_groups(paths[0], Bandpowers)]
