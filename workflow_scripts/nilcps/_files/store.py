"""Our own files: dataclasses of arrays as npz, and records as JSON. Both carry a version."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import Field, astuple, fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar, get_args, get_type_hints

import numpy as np

from nilcps._errors import InputError
from nilcps._files.atomic import atomic_path, write_text
from nilcps._files.npz import LARGE_BYTES, Archive
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._sphere.partial_healpix import PartialHealpix
from nilcps._sphere.patch import Patch

FORMAT_VERSION = 1
"""Of every file that has nothing newer in it, so that earlier releases can still read it."""
LATEST_VERSION = 2
"""It adds masks in the pixels of a patch, which would pass for a coarser whole sky, and the
likelihood of a y map, which would pass for the CMB's."""
HALO_MODEL = "halo_model"
"""The key that marks the latter."""
_SAMPLES = 100
_PIXELS = "_patch"

T = TypeVar("T")
Key = TypeVar("Key")


def save_arrays(
    path: Path, arrays: Mapping[str, Any], compress: bool = False, narrow: bool = False
) -> None:
    """``narrow`` drops digits that are all zero. Users' own readers would not restore them."""
    if narrow:
        arrays = {name: _narrowed(item) for name, item in arrays.items()}
    is_newer = HALO_MODEL in arrays or any(name.endswith(_PIXELS) for name in arrays)
    version = LATEST_VERSION if is_newer else FORMAT_VERSION
    writer = np.savez_compressed if compress else np.savez
    with atomic_path(path) as partial:
        writer(partial, format_version=version, **arrays)


@contextmanager
def _opened(path: Path) -> Iterator[Archive]:
    try:
        with path.open("rb") as file:
            stored = Archive(file)
            has_version = "format_version" in stored.names
            _check_version(path, stored.read("format_version") if has_version else None)
            yield stored
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise unreadable(path, error) from None


def load_arrays(
    path: Path, wanted: Callable[[str], bool] = bool, floats: type = np.float64
) -> dict[str, Any]:
    with _opened(path) as stored:
        names = [name for name in stored.names if name != "format_version" and wanted(name)]
        arrays = {name: stored.read(name, floats) for name in names}
    return {name: array.item() if array.ndim == 0 else array for name, array in arrays.items()}


def load_array(path: Path, name: str) -> Any:
    return load_arrays(path, name.__eq__)[name]


def names_in(path: Path) -> list[str]:
    with _opened(path) as stored:
        return stored.names


def groups_in(path: Path) -> list[str]:
    return list(dict.fromkeys(name.split("/")[0] for name in names_in(path) if "/" in name))


def load_leading(path: Path, name: str, length: int | None, floats: type = np.float64) -> Any:
    """The first ``length`` entries along an array's last axis, or None. The rest is not held."""
    with _opened(path) as stored:
        return stored.read(name, floats, length) if name in stored.names else None


def _narrowed(item: Any) -> Any:
    """A large array in half or single precision, if that loses nothing."""
    if not isinstance(item, np.ndarray) or item.dtype != np.float64 or item.nbytes < LARGE_BYTES:
        return item
    sample = item.flat[:: item.size // _SAMPLES]
    with np.errstate(over="ignore"):
        for kind in (np.float16, np.float32):
            if np.array_equal(sample.astype(kind), sample):
                narrow = item.astype(kind)
                if np.array_equal(narrow, item):
                    return narrow
    return item


def _key(field: Field[Any]) -> str:
    """A released file keeps its keys when an attribute is renamed."""
    return field.metadata.get("stored_as", field.name)


def as_arrays(value: Any, group: str | None = None) -> dict[str, Any]:
    """Each field of a dataclass under its name.

    A tuple's items are ``name.0``, ``name.1``, …, and an inner dataclass's fields ``name/field``.
    """
    arrays: dict[str, Any] = {}
    for field in fields(value):
        item, name = getattr(value, field.name), f"{group}/{_key(field)}" if group else _key(field)
        if isinstance(item, HealpixMap):
            arrays |= mask_arrays(item, name)
        elif isinstance(item, tuple):
            arrays |= {f"{name}.{index}": array for index, array in enumerate(item)}
        elif is_dataclass(item):
            arrays |= as_arrays(item, name)
        elif item is not None:
            arrays[name] = item
    return arrays


def mask_arrays(mask: HealpixMap, name: str) -> dict[str, Any]:
    """Its values. Unless they are the whole sky's, ``{name}_patch`` has their nside and patch."""
    if isinstance(pixels := mask.pixelisation, Healpix):
        return {name: mask.values}
    return {name: mask.values, name + _PIXELS: np.array([pixels.nside, *astuple(pixels.patch)])}


def mask_in(arrays: Mapping[str, Any], name: str) -> HealpixMap | None:
    """The inverse of `mask_arrays`."""
    if name + _PIXELS not in arrays:
        return HealpixMap.of(arrays[name]) if name in arrays else None
    nside, *patch = arrays[name + _PIXELS].tolist()
    return HealpixMap(arrays[name], PartialHealpix(int(nside), Patch(*patch)))


def load_mask(path: Path, name: str) -> HealpixMap | None:
    return mask_in(load_arrays(path, lambda key: key in (name, name + _PIXELS)), name)


def save(path: Path, value: Any, narrow: bool = False, **labels: Any) -> None:
    save_arrays(path, labels | as_arrays(value), narrow=narrow)


def save_groups(path: Path, values: Mapping[str, Any], narrow: bool = False, **labels: Any) -> None:
    """Several dataclasses in one file, each of which can be loaded alone."""
    for group, value in values.items():
        labels |= as_arrays(value, group)
    save_arrays(path, labels, narrow=narrow)


def load(path: Path, kind: type[T], group: str | None = None, floats: type = np.float64) -> T:
    prefix = f"{group}/" if group else ""
    keys = {field.name: prefix + _key(field) for field in fields(kind)}  # type: ignore[arg-type]
    arrays = load_arrays(
        path, lambda name: name.partition(".")[0].removesuffix(_PIXELS) in keys.values(), floats
    )
    values = {}
    for name, key in keys.items():
        count = sum(stored.startswith(f"{key}.") for stored in arrays)
        values[name] = tuple(arrays[f"{key}.{index}"] for index in range(count)) or arrays.get(key)
    for name, hint in get_type_hints(kind).items():
        inner = next(filter(is_dataclass, (hint, *get_args(hint))), None)
        if inner is HealpixMap:
            values[name] = mask_in(arrays, keys[name])
        elif isinstance(inner, type) and name in groups_in(path):
            values[name] = load(path, inner, name)
    return kind(**values)


def load_groups(path: Path, kind: type[T]) -> dict[str, T]:
    return {group: load(path, kind, group) for group in groups_in(path)}


def load_all(paths: list[Path], kind: type[T]) -> list[T]:
    return [load(path, kind) for path in paths]


class OneAtATime(Sequence[T]):
    """What is read from each key, such as a file's path. Only the one in use is held."""

    def __init__(self, keys: Sequence[Key], read: Callable[[Key], T]) -> None:
        self._keys: Sequence[Any] = keys
        self._read: Callable[[Any], T] = read

    def __len__(self) -> int:
        return len(self._keys)

    def __getitem__(self, index: Any) -> Any:
        return self._read(self._keys[index])


def save_record(path: Path, record: Mapping[str, Any]) -> None:
    content = {"format_version": FORMAT_VERSION, **record}
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n")


def load_record(path: Path) -> dict[str, Any]:
    try:
        record: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    _check_version(path, record.pop("format_version", None))
    return record


def unreadable(path: Path, error: object) -> InputError:
    return InputError(f"{path} cannot be read ({error}). Delete it and run the workflow again.")


def _check_version(path: Path, version: Any) -> None:
    if version is None:
        raise InputError(f"{path} was not written by nilcps. Move it out of the results folder.")
    if version > LATEST_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this nilcps reads up to {LATEST_VERSION}. "
            "Upgrade nilcps."
        )
