"""Small results that are slow to compute, which all of a user's runs share."""

import contextlib
import hashlib
import os
from collections.abc import Callable
from pathlib import Path

from nilcps._errors import InputError
from nilcps._files import store
from nilcps._types import Array

FOLDER = "NILCPS_CACHE"
"""In the environment, it names the folder. If it is empty, nothing is kept."""


def kept(kind: str, question: str, compute: Callable[[], dict[str, Array]]) -> dict[str, Array]:
    """``question`` must hold all that the answer depends on. A failing cache only costs time."""
    if (folder := _folder()) is None:
        return compute()
    path = folder / kind / f"{hashlib.sha256(question.encode()).hexdigest()[:32]}.npz"
    with contextlib.suppress(InputError):
        return store.load_arrays(path)
    arrays = compute()
    with contextlib.suppress(OSError):
        store.save_arrays(path, arrays)
    return arrays


def _folder() -> Path | None:
    try:
        default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "nilcps")
        named = os.environ.get(FOLDER, default)
        return Path(named).expanduser() if named else None
    except RuntimeError:  # There is no home.
        return None
