"""Our own files: dataclasses of arrays as npz, and records as JSON. Both carry a version."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from nilcps._errors import InputError
from nilcps._files.atomic import atomic_path, write_text

FORMAT_VERSION = 1

T = TypeVar("T")


def save_arrays(path: Path, arrays: Mapping[str, Any], compress: bool = False) -> None:
    writer = np.savez_compressed if compress else np.savez
    with atomic_path(path) as partial:
        writer(partial, format_version=FORMAT_VERSION, **arrays)


def load_arrays(path: Path) -> dict[str, Any]:
    try:
        with np.load(path) as stored:
            arrays = {name: stored[name] for name in stored.files}
    except (OSError, EOFError, ValueError, zipfile.BadZipFile) as error:
        raise _unreadable(path, error) from None
    _check_version(path, arrays.pop("format_version", None))
    return {name: array.item() if array.ndim == 0 else array for name, array in arrays.items()}


def save(path: Path, value: Any, **labels: Any) -> None:
    """Store each field under its name, and a tuple's items as ``name.0``, ``name.1``, …"""
    arrays = dict(labels)
    for field in fields(value):
        item = getattr(value, field.name)
        if isinstance(item, tuple):
            arrays |= {f"{field.name}.{index}": array for index, array in enumerate(item)}
        elif item is not None:
            arrays[field.name] = item
    save_arrays(path, arrays)


def load(path: Path, kind: type[T]) -> T:
    arrays = load_arrays(path)
    values = {}
    for field in fields(kind):  # type: ignore[arg-type]
        count = sum(name.startswith(f"{field.name}.") for name in arrays)
        items = tuple(arrays[f"{field.name}.{index}"] for index in range(count))
        values[field.name] = items or arrays.get(field.name)
    return kind(**values)


def load_all(paths: list[Path], kind: type[T]) -> list[T]:
    return [load(path, kind) for path in paths]


def save_record(path: Path, record: Mapping[str, Any]) -> None:
    content = {"format_version": FORMAT_VERSION, **record}
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n")


def load_record(path: Path) -> dict[str, Any]:
    try:
        record: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None
    _check_version(path, record.pop("format_version", None))
    return record


def _unreadable(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} cannot be read ({error}). Delete it and run the workflow again.")


def _check_version(path: Path, version: Any) -> None:
    if version is None:
        raise InputError(f"{path} was not written by nilcps. Move it out of the results folder.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this nilcps reads up to {FORMAT_VERSION}. "
            "Upgrade nilcps."
        )
