"""Configs in Python: from a file or a dictionary, with arrays in place of files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from nilcps._analyses.registry import plan_of
from nilcps._api.in_memory import run_in_memory
from nilcps._api.results import Decomposition
from nilcps._checks.readings import COLUMNS
from nilcps._config.text import read_yaml
from nilcps._pipeline.notebook.arguments import validated
from nilcps._warnings import logged


def read_config(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a config file. Unlike in plain YAML, 030 is not read as 24, nor no as false.

    Parameters
    ----------
    path : str or path-like
        A YAML file.

    Returns
    -------
    dict
        Its keys, which are not checked yet.

    Examples
    --------
    >>> from pathlib import Path
    >>> import nilcps
    >>> examples = Path(nilcps.snakefile()).with_name("config")
    >>> nilcps.read_config(examples / "config.yaml")["lmax"]
    20
    """
    return read_yaml(Path(path).expanduser())


def analyse(config: Mapping[str, Any] | str | os.PathLike[str]) -> Decomposition:
    """Run a config in memory: all that the workflow computes, with the native weights.

    Parameters
    ----------
    config : dict, str or path-like
        The keys of a config, or its path. An array can stand wherever a file is named: a map in
        K_CMB (HEALPix RING, I, Q and U, or a pixell map), or a table with shape (row, column).

    Returns
    -------
    Decomposition

    Examples
    --------
    >>> import nilcps
    >>> config = {
    ...     "nside": 16,
    ...     "lmax": 32,
    ...     "channels": [
    ...         {"name": "f90", "frequency_ghz": 90, "noise_uk_arcmin": 500},
    ...         {"name": "f220", "frequency_ghz": 220, "noise_uk_arcmin": 900},
    ...     ],
    ...     "components": [{"name": y, "simulate": y} for y in ("dust", "noise")],
    ...     "needlets": {"type": "cosine", "peaks": [0, 33]},
    ...     "ilc": {"preserve": ["dust"]},
    ... }
    >>> nilcps.analyse(config).closure_error < 1e-9
    True
    """
    return run_in_memory(validated(config))


def check(config: Mapping[str, Any] | str | os.PathLike[str]) -> pd.DataFrame:
    """Check a config as `analyse` does first, and say how each of its files is read.

    Bad input raises `InputError`. Warnings, as of channels that do not fit each other, are logged.

    Parameters
    ----------
    config : dict, str or path-like
        As `analyse` takes it.

    Returns
    -------
    pandas.DataFrame
        The table of ``nilcps check``, with a row for each file or array.

    Examples
    --------
    >>> import numpy as np
    >>> import nilcps
    >>> sky = 1e-4 * np.random.default_rng(0).normal(size=12 * 16**2)
    >>> config = {
    ...     "nside": 16,
    ...     "lmax": 32,
    ...     "channels": [{"name": "f150", "frequency_ghz": 150}],
    ...     "data": {"maps": {"f150": sky}},
    ...     "needlets": {"type": "cosine", "peaks": [0]},
    ...     "ilc": {"preserve": ["cmb"]},
    ... }
    >>> nilcps.check(config)["resolution"].tolist()
    ['nside 16']
    """
    with logged():
        return pd.DataFrame(
            plan_of(validated(config)).setup.metadata.readings, columns=list(COLUMNS)
        )
