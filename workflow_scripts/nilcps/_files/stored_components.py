"""The cached components, legs and propagated components of a run."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nilcps._files import store
from nilcps._sky.component import ComponentSpectra, SkyComponent
from nilcps._sky.patch_maps import PatchMaps
from nilcps._sphere.harmonics import alm_size, cross_spectra
from nilcps._types import Array


def save_component(path: Path, by_field: Mapping[str, SkyComponent]) -> None:
    """With the spectra, so that their readers need not load the fields."""
    spectra = {
        f"{f}/spectra": cross_spectra(of_field.alm, of_field.alm)
        for f, of_field in by_field.items()
    }
    store.save_groups(path, by_field, narrow=True, **spectra)


def save_patch_maps(path: Path, maps: PatchMaps) -> None:
    """In place of their component. Each reader transforms them, as far in ℓ as it needs."""
    mean = maps.component(differences=False)
    labels: dict[str, Any] = {
        "T/mixing": mean.mixing,
        "T/spectra": cross_spectra(mean.alm, mean.alm),
    }
    store.save_groups(path, {"T": maps}, **labels)


def _patch_maps_in(path: Path, field: str) -> PatchMaps | None:
    is_there = f"{field}/grids" in store.names_in(path)
    return store.load(path, PatchMaps, field, np.float32) if is_there else None


def load_field(path: Path, field: str) -> SkyComponent:
    """In the precision of its file."""
    maps = _patch_maps_in(path, field)
    return maps.component() if maps else store.load(path, SkyComponent, field, np.float32)


def load_component(
    path: Path, field: str, lmax: int, differences: bool = False, step: int = 1
) -> SkyComponent:
    """One field up to ``lmax``, without what shows the effect of the mask.

    Only the m that are multiples of ``step`` are sure to be there.
    """
    if maps := _patch_maps_in(path, field):
        return maps.component(lmax, differences, step)
    size = alm_size(lmax)
    return SkyComponent(
        store.load_leading(path, f"{field}/alm", size, np.float32),
        store.load_array(path, f"{field}/mixing"),
        store.load_leading(path, f"{field}/differences", size, np.float32) if differences else None,
    )


def with_field(paths: Iterable[Path], field: str) -> list[Path]:
    return [path for path in paths if field in store.groups_in(path)]


def load_components(paths: Iterable[Path]) -> dict[str, dict[str, SkyComponent]]:
    """Each component, which its files are named after, in each field that it has."""
    components: dict[str, dict[str, SkyComponent]] = {}
    for path in paths:
        components.setdefault(path.stem, {}).update(
            {field: load_field(path, field) for field in store.groups_in(path)}
        )
    return components


def relative(paths: Iterable[Path], to: Path) -> list[str]:
    """How a cached file refers to others, so that the folder can be moved."""
    return [os.path.relpath(path, to.parent) for path in paths]


def load_spectra(paths: Iterable[Path]) -> ComponentSpectra:
    """Without the a_ℓm."""
    spectra: dict[str, dict[str, tuple[Array, Array]]] = {}
    for path in paths:
        for field in store.groups_in(path):
            mixing, of_maps = (
                store.load_array(path, f"{field}/{k}") for k in ("mixing", "spectra")
            )
            spectra.setdefault(path.stem, {})[field] = mixing, of_maps
    return spectra
