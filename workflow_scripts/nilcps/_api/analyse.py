"""Configs in Python: from a file or a dictionary, with arrays in place of files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nilcps._analyses.registry import plan_of
from nilcps._api.in_memory import run_in_memory
from nilcps._api.results import Decomposition
from nilcps._checks.readings import COLUMNS
from nilcps._config.load import validate
from nilcps._config.schema import Config
from nilcps._config.size import check_size
from nilcps._config.text import read_yaml
from nilcps._files.memory import InMemory
from nilcps._warnings import logged

_FILE_KEYS = {
    "map", "file", "mask", "inpaint", "covariance_mask", "regions", "spectrum", "spectrum_ee",
    "spectrum_bb", "hits_map", "variance_map", "variance_pol_map", "beam_file", "beam_pol_file",
    "bandpass_file", "tracer",
}  # fmt: skip


def read_config(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A config file's keys. Unlike in plain YAML, 030 is not read as 24, nor no as false."""
    return read_yaml(Path(path).expanduser())


def analyse(config: Mapping[str, Any] | str | os.PathLike[str]) -> Decomposition:
    """Run a config in memory: all that the workflow computes, with the native weights.

    Parameters
    ----------
    config
        The keys of a config, or its path. An array can stand wherever a file is named: a map in
        K_CMB (HEALPix RING, I, Q and U, or a pixell map), or a table with shape (row, column).
    """
    return run_in_memory(_validated(config))


def check(config: Mapping[str, Any] | str | os.PathLike[str]) -> pd.DataFrame:
    """Check a config as `analyse` does first, and return how each of its files is read.

    Bad input raises `InputError`. Doubts, such as channels that do not fit each other, are logged.
    """
    with logged():
        return pd.DataFrame(
            plan_of(_validated(config)).setup.metadata.readings, columns=list(COLUMNS)
        )


def _validated(config: Mapping[str, Any] | str | os.PathLike[str]) -> Config:
    return validate(with_arrays(config if isinstance(config, Mapping) else read_config(config)))


def with_arrays(value: Any, path: str = "", is_file: bool = False) -> Any:
    """Mark the arrays that stand for files, so that a message can name them."""
    if not path:
        check_size(value)
    if isinstance(value, np.ndarray):
        return InMemory(path, value) if is_file else value.tolist()
    if isinstance(value, Mapping):
        in_maps = path.endswith(".maps")
        return {
            key: with_arrays(item, f"{path}.{key}".lstrip("."), in_maps or key in _FILE_KEYS)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [with_arrays(item, f"{path}[{at}]", is_file) for at, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value
