"""Tidy tables as CSV, at full precision."""

from pathlib import Path
from typing import Any

import pandas as pd
from numpy.lib import NumpyVersion

from nilcps._files.atomic import atomic_path

# Without this, a channel called 090 would come back as the number 90.
_NAME_COLUMNS = dict.fromkeys(["p", "q", "y", "z", "map", "channel", "component", "varied"], str)
# From version 3.1, pandas reads back every digit without being asked.
_EXACT_FLOATS: dict[str, Any] = (
    {"float_precision": "round_trip"} if NumpyVersion(pd.__version__) < "3.1.0" else {}
)


def write_csv(path: Path, table: pd.DataFrame) -> None:
    with atomic_path(path) as partial:
        table.to_csv(partial, index=False)


def read_csv(path: Path) -> pd.DataFrame:
    return pd.read_csv(
        path,
        dtype=_NAME_COLUMNS,
        keep_default_na=False,
        na_values=[""],
        **_EXACT_FLOATS,
    )
