"""Tidy tables as CSV, at full precision."""

import io
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.lib import NumpyVersion

from nilcps._files.atomic import atomic_path
from nilcps._files.store import unreadable

_ROWS_AT_ONCE = 50_000
# Without this, a channel called 090 would come back as the number 90.
_NAME_COLUMNS = dict.fromkeys(
    ["p", "q", "y", "z", "map", "name", "channel", "component", "varied", "parameter"], str
)
# From version 3.1, pandas reads back every digit without being asked.
_EXACT_FLOATS: dict[str, Any] = (
    {"float_precision": "round_trip"} if NumpyVersion(pd.__version__) < "3.1.0" else {}
)


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """As pandas would, in half the time. No name holds a comma or a quote."""
    with atomic_path(path) as partial, partial.open("w", encoding="utf-8") as file:
        file.write(",".join(table.columns) + "\n")
        for start in range(0, len(table), _ROWS_AT_ONCE):
            part = table.iloc[start : start + _ROWS_AT_ONCE]
            columns = [
                c.astype(object).where(c.notna(), "") if c.hasnans else c for _, c in part.items()
            ]
            rows = zip(*(map(str, column.tolist()) for column in columns), strict=True)
            file.write("\n".join(map(",".join, rows)) + "\n")


def read_csv(path: Path, columns: list[str] | None = None) -> pd.DataFrame:
    content = path.read_bytes()
    if b"\0" in content:  # A crash can leave a block of zeros, and pandas would skip its rows.
        raise unreadable(path, "it holds zeros in place of text")
    return pd.read_csv(
        io.BytesIO(content),
        usecols=columns,
        dtype=_NAME_COLUMNS,
        keep_default_na=False,
        na_values=[""],
        **_EXACT_FLOATS,
    )
