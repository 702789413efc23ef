"""The columns of a catalogue, whatever its format."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nilcps._errors import InputError
from nilcps._types import Array, IntArray

Rows = IntArray | slice
_MOST_LISTED = 30


@dataclass(frozen=True)
class Columns:
    """Each is read when it is asked for, and only in the rows that are wanted."""

    source: object
    names: list[str]
    length: int
    read: Callable[[str, Rows], Any]
    units: Mapping[str, str] = field(default_factory=dict)

    def listed(self) -> str:
        return ", ".join(self.names[:_MOST_LISTED] + ["…"] * (len(self.names) > _MOST_LISTED))

    def named(self, key: str, column: int | str) -> str:
        """By its number, or by its name in any letter case."""
        word = str(column).strip()
        alike = [name for name in self.names if name.lower() == word.lower()]
        if word in self.names or len(alike) == 1:
            return word if word in self.names else alike[0]
        if word.isdecimal() and int(word) < len(self.names):
            return self.names[int(word)]
        raise InputError(
            f"{key}: {self.source} has no single column {word}. Use one of: "
            f"{', '.join(alike) or self.listed()}."
        )

    def values(self, name: str, rows: Rows) -> Any:
        values = np.asarray(self.read(name, rows))
        if values.ndim == 2 and values.shape[1] == 1:
            values = values[:, 0]
        if values.ndim != 1:
            raise InputError(f"{self.source} has several values in each row of {name}. Give one.")
        return np.char.strip(values.astype(str)) if values.dtype.kind in "OSU" else values

    def numbers(self, name: str, rows: Rows) -> Array:
        """NaN where a cell is empty."""
        values = self.values(name, rows)
        if values.dtype.kind != "U":
            return np.asarray(values, np.float64)
        try:
            return np.where(np.isin(values, ["", "--", "None"]), "nan", values).astype(np.float64)
        except ValueError as error:
            cell = str(error).rpartition("np.str_(")[-1].removesuffix(")")
            raise InputError(
                f"{self.source} has text in the column {name}, such as {cell}. Give numbers there."
            ) from None


def of_arrays(
    source: object, arrays: Mapping[str, Any], units: Mapping[str, str] | None = None
) -> Columns:
    lengths = {len(values) for values in arrays.values()}
    if len(lengths) != 1:
        raise InputError(f"{source} has no columns of one length. Give a row for each object.")
    return Columns(
        source, list(arrays), lengths.pop(), lambda name, rows: arrays[name][rows], units or {}
    )
