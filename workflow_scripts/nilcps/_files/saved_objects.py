"""The npz files that `Ilc`, `Weights` and `Workspace` save themselves in."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

from nilcps._errors import InputError
from nilcps._files import store
from nilcps._files.text import require_file


class Saved:
    """An object whose state is a dictionary of arrays. A pickle holds the same state."""

    _kind: ClassVar[str]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store it in a file that every later release can read.

        Parameters
        ----------
        path : str or path-like
            An npz file.
        """
        file = Path(path).expanduser()
        if file.suffix != ".npz":
            raise InputError(f"{file}: the name must end in .npz.")
        store.save_arrays(file, {"kind": self._kind, **self.__getstate__()}, narrow=True)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` stored.

        Parameters
        ----------
        path : str or path-like
            An npz file.
        """
        file = Path(path).expanduser()
        require_file(file)
        kind = store.load_arrays(file, "kind".__eq__).get("kind")
        if kind is None:
            raise InputError(
                f"{file} was not written by {cls._kind}.save. To open a results folder, use "
                "open_results."
            )
        if kind != cls._kind:
            raise InputError(f"{file} holds a saved {kind}. Open it with {kind}.load.")
        loaded = cls.__new__(cls)
        loaded.__setstate__(store.load_arrays(file))
        return loaded

    def __getstate__(self) -> dict[str, Any]:
        raise NotImplementedError

    def __setstate__(self, arrays: Mapping[str, Any]) -> None:
        raise NotImplementedError
