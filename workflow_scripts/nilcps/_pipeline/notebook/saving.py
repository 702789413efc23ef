"""A config's keys in an npz file, with the arrays that it holds and any files that it names."""

import json
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from nilcps._config.base import AnyName
from nilcps._files.geometry import ArrayWithHeader
from nilcps._files.memory import InMemory
from nilcps._files.text import require_file
from nilcps._types import Array


def keys_of(value: Any, start: Path = Path()) -> Any:
    """Those that a section was given, with whole paths. ``start`` is where the others begin."""
    if isinstance(value, BaseModel):
        given = value.model_fields_set | (value.model_extra or {}).keys()
        return {
            key: keys_of(item, start) for key, item in value if key in given and item is not None
        }
    if isinstance(value, dict):
        return {key: keys_of(item, start) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [keys_of(item, start) for item in value]
    return (start / value).absolute() if isinstance(value, Path) else value


def packed(keys: Mapping[str, Any], embeds_files: bool) -> dict[str, Any]:
    """The arrays to store: ``settings`` has the keys as JSON, and names the ``input_{n}``."""
    arrays: dict[str, Any] = {}
    names: dict[object, str] = {}

    def stored(source: object, content: Callable[[], Any]) -> str:
        if source not in names:
            names[source] = f"input_{len(names)}"
            arrays[names[source]] = content()
        return names[source]

    def encoded(value: Any) -> Any:
        if isinstance(value, Path) and embeds_files:
            require_file(value)
            return {
                "$file": stored(value, lambda: np.fromfile(value, np.uint8)),
                "name": value.name,
            }
        if isinstance(value, Path):
            return {"$path": str(value)}
        array = value.values
        pixels = stored(id(array), lambda: _without_mask(array))
        wcs = array.wcs.to_header().tostring() if hasattr(array, "wcs") else ""
        return {
            "$array": pixels,
            "label": value.label,
            "wcs": wcs,
            "unit": str(getattr(array, "unit", "")),
        }

    settings = json.dumps(keys, default=encoded)
    return {name: np.asarray(array) for name, array in arrays.items()} | {"settings": settings}


def _without_mask(array: Any) -> Any:
    """A catalogue keeps its columns."""
    is_table = isinstance(array, np.ndarray) and array.dtype.names
    return array if is_table else np.ma.filled(np.ma.asarray(array, np.float64), np.nan)


def unpacked(arrays: Mapping[str, Any]) -> tuple[dict[str, Any], object]:
    """The keys, and an object that keeps their embedded files on disk for as long as it lives."""
    folder = _Scratch()

    def decoded(entry: dict[str, Any]) -> Any:
        if "$path" in entry:
            return Path(entry["$path"])
        if "$file" in entry:
            return folder.write(entry["$file"], Path(entry["name"]).name, arrays[entry["$file"]])
        if "$array" in entry:
            return InMemory(entry["label"], _restored(arrays[entry["$array"]], entry))
        return entry

    return named_freely(json.loads(arrays["settings"], object_hook=decoded)), folder


def named_freely(value: Any) -> Any:
    """Names were checked when they were first given, and may be any text in a notebook."""
    if isinstance(value, dict):
        return {AnyName(key): named_freely(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(named_freely, value))
    return AnyName(value) if isinstance(value, str) else value


def _restored(values: Array, entry: Mapping[str, str]) -> Any:
    array: Any = values.view(ArrayWithHeader)
    if entry["wcs"]:
        from astropy.io.fits import Header
        from astropy.wcs import WCS

        array.wcs = WCS(Header.fromstring(entry["wcs"]))
    if entry["unit"]:
        array.unit = entry["unit"]
    return array


class _Scratch:
    """The readers take paths, and tell a format by a file's name."""

    @cached_property
    def _path(self) -> Path:
        path = tempfile.mkdtemp(prefix="nilcps-")
        weakref.finalize(self, _remove, path, os.getpid())
        return Path(path)

    def write(self, key: str, name: str, content: Any) -> Path:
        path = self._path / Path(key).name / name
        path.parent.mkdir(exist_ok=True)
        content.tofile(path)
        return path


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:  # A forked worker shares the folder.
        shutil.rmtree(path, ignore_errors=True)
