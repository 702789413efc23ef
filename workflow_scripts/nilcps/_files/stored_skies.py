"""The cached skies, legs and propagated components of a run."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from nilcps._files import store
from nilcps._sky.component import SkyComponent
from nilcps._sphere.harmonics import cross_spectra, field_size


def save_sky(path: Path, fields: Mapping[str, SkyComponent]) -> None:
    """With the spectra, so that their readers need not load the fields."""
    spectra = {f"{f}/spectra": cross_spectra(one.fields, one.fields) for f, one in fields.items()}
    store.save_groups(path, fields, narrow=True, **spectra)


def load_sky(path: Path, field: str, lmax: int, differences: bool = False) -> SkyComponent:
    """One field up to ``lmax``, without what shows the effect of the mask."""
    size = field_size(lmax)
    return SkyComponent(
        store.load_leading(path, f"{field}/fields", size),
        store.load_array(path, f"{field}/mixing"),
        store.load_leading(path, f"{field}/differences", size) if differences else None,
    )


def with_field(paths: Iterable[Path], field: str) -> list[Path]:
    return [path for path in paths if field in store.groups_in(path)]


def load_skies(paths: Iterable[Path]) -> dict[str, dict[str, SkyComponent]]:
    """Each component, which its files are named after, in each field that it has."""
    skies: dict[str, dict[str, SkyComponent]] = {}
    for path in paths:
        skies.setdefault(path.stem, {}).update(store.load_groups(path, SkyComponent))
    return skies


def relative(paths: Iterable[Path], to: Path) -> list[str]:
    """How a cached file refers to others, so that the folder can be moved."""
    return [os.path.relpath(path, to.parent) for path in paths]
