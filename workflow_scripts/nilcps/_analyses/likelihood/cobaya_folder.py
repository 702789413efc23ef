"""The results folder that a Cobaya input means, even after that folder was copied or moved."""

import os
import traceback
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from nilcps._errors import InputError
from nilcps._files.written import checksum

STORED_LIKELIHOOD = Path("likelihood", "likelihood.npz")
CHAINS = Path("likelihood", "chains", "nilcps")


def folder_of(path: str | None, written_for: Mapping[str, str] | None) -> Path:
    """``written_for`` has the checksum of the likelihood that was at a path."""
    stated = Path(path or "").expanduser()
    expected = (written_for or {}).get(str(path))

    def is_meant(folder: Path) -> bool:
        file = folder / STORED_LIKELIHOOD
        return file.is_file() and expected in (None, checksum(file))

    call = _cobayas_call() if expected else {}
    for beside in _folders_around(call.get("info_or_yaml_or_file")):
        if beside != stated.resolve() and is_meant(beside):
            _check_output(call.get("info", {}) if "output" in call else {}, stated, beside)
            return beside
    if path is None or not (stated / STORED_LIKELIHOOD).is_file():
        raise InputError(
            f"path: {path} has no {STORED_LIKELIHOOD}. Give the output_dir of a run with a "
            "likelihood section."
        )
    if not is_meant(stated):
        raise InputError(
            f"path: {path} now holds another likelihood than this input was written for. Set "
            "path and output to the folder that is meant, or remove written_for."
        )
    return stated


def _cobayas_call() -> Mapping[str, Any]:
    """The variables of its `run` or `get_model`. It tells no component where its input file is.

    Should their names change, a copy falls back on its ``path``, and the checksum still guards it.
    """
    frames = (frame for frame, _ in traceback.walk_stack(None))
    return next(
        (frame.f_locals for frame in frames if "info_or_yaml_or_file" in frame.f_locals), {}
    )


def _folders_around(given: object) -> Sequence[Path]:
    """Those above an input file, or above the prefix of a chain that is resumed."""
    names = (f"{given}{ending}" for ending in ("", ".updated.yaml"))
    is_file = isinstance(given, str | os.PathLike) and any(map(os.path.isfile, names))
    return Path(str(given)).resolve().parents[: len(CHAINS.parts)] if is_file else []


def _check_output(info: Mapping[str, Any], original: Path, copy: Path) -> None:
    if info.get("output") == str(original / CHAINS) and not info.get("test"):
        raise InputError(
            f"output: this input was copied from {original}, and its chain would still go there. "
            f"Give cobaya-run -o {copy / CHAINS}."
        )
