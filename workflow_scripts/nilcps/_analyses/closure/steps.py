"""Fail the run if the terms miss direct propagation."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd

from nilcps._errors import InputError
from nilcps._files.csv import read_csv
from nilcps._spectra.closure import closure, error_scale, map_power
from nilcps._spectra.tables import KEYS
from nilcps._steps.products import Products
from nilcps._types import Array


def _read(paths: list[Path]) -> dict[str, pd.DataFrame]:
    """The table of terms is large, so it comes with only the columns that are needed."""
    columns = {"terms": [*KEYS, "analytic", "direct"]}
    return {path.stem: read_csv(path, columns.get(path.stem)) for path in paths}


def compare(tables: Annotated[Mapping[str, pd.DataFrame], _read], tolerance: float) -> Products:
    """Each table's ``analytic`` must equal its ``direct``, or else its column of its own name."""
    closures = {
        f"{name}.csv": closure(
            table, _scale(table, tables["terms"]), "direct" if "direct" in table else name
        )
        for name, table in tables.items()
    }
    name = max(closures, key=lambda name: closures[name].error)
    worst = closures[name]
    if worst.error > tolerance:
        raise InputError(
            f"closure.tolerance: analytic and direct differ by {worst.error:.2e} at "
            f"{worst.where} in {name}, above the tolerance of {tolerance:g}. If that is "
            "rounding between very unequal components, raise the tolerance. Otherwise a cached "
            "file is damaged: run again with --forceall."
        )
    errors = {name: result.error for name, result in closures.items()}
    return {"closure": asdict(worst) | {"tolerance": tolerance, "tables": errors}}


def _scale(table: pd.DataFrame, terms: pd.DataFrame) -> Array:
    """The power of the two maps of each row."""
    if "scale" in table:
        return table["scale"].to_numpy()
    if "map_power" in table:  # The second is no ILC map.
        return np.sqrt(map_power(terms, table, "p") * table["map_power"].to_numpy())
    has_its_own = {"y", "z", "direct"} <= {*table}
    return error_scale(table if has_its_own else terms, table)
