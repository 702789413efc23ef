"""The npz files that `Ilc`, `Weights` and `Workspace` save themselves in."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nilcps._errors import InputError
from nilcps._files import store
from nilcps._files.text import require_file


def save_object(
    path: str | os.PathLike[str], kind: str, arrays: Mapping[str, Any], narrow: bool = False
) -> None:
    file = Path(path).expanduser()
    if file.suffix != ".npz":
        raise InputError(f"{file}: the name must end in .npz.")
    store.save_arrays(file, {"kind": kind, **arrays}, narrow=narrow)


def checked_path(path: str | os.PathLike[str], kind: str) -> Path:
    """Of a file that holds a saved object of this class."""
    file = Path(path).expanduser()
    require_file(file)
    stored = store.load_arrays(file, "kind".__eq__).get("kind")
    if stored is None:
        raise InputError(
            f"{file} was not written by {kind}.save. To open a results folder, use open_results."
        )
    if stored != kind:
        raise InputError(f"{file} holds a saved {stored}. Open it with {stored}.load.")
    return file
