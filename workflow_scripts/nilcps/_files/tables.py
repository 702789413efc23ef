"""Tables of numbers: text as editors and spreadsheets save it, FITS tables, and arrays."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nilcps._errors import InputError
from nilcps._files.memory import InMemory, Input
from nilcps._files.text import is_fits, read_text, require_file
from nilcps._types import Array, BoolArray

_COMMENT = re.compile(r"#|!|//|^\s*%")
# Looks like a number and is none, as when a decimal comma has been taken for a separator.
_BROKEN_NUMBER = re.compile(r"(?!\d+-\d+-\d+)[-+.]*\d[-+.\deEdD\s]*")
_NO_VALUE = re.compile(r"(?i)[-+]?(nan|inf\w*)|n/?a|null|none|-*|\w+ [\d.]+")
# As in #DIV/0!, #N/A and #WERT!, and a cell too narrow for its number. They look like comments.
SPREADSHEET_ERROR = re.compile(r"#([¡¿]?[A-ZÀ-Ý][A-ZÀ-Ý/0_.]*[!?]|N/[ABD]|NV|#{4,})")
# Names that cannot be those of the values.
_ASIDE = re.compile(
    r"(?i)(.*[\W_])?(d?err\w*|unc\w*|sig\w*|std\w*|eigen\w*|mode\w*|flag)(\W.*)?"
    r"|id|index|row|n|no|unnamed.*"
)
# A name serves a channel if the number in it is this close to the frequency.
_NEAR = 0.15
_HDF5 = b"\x89HDF\r\n\x1a\n"
ACT = "AdvACT passbands"
"""The ``instrument`` of a table in that file's layout."""


@dataclass(frozen=True)
class Table:
    """The columns that hold numbers, with the names and units that the file gives them."""

    columns: list[Array]
    names: list[str]
    units: list[str]
    positions: list[int]
    """In the file, where columns of text count too."""
    title: str = ""
    name: str = ""
    """Of a FITS extension, or of an HDF5 group."""
    instrument: str = ""
    is_text: bool = False

    def find_all(self, pattern: str) -> list[int]:
        return [at for at, name in enumerate(self.names) if re.fullmatch(pattern, name, re.I)]

    def find(self, pattern: str) -> int | None:
        return next(iter(self.find_all(pattern)), None)

    def label(self, at: int) -> str:
        return self.names[at] or f"column {self.positions[at]}"

    def listed(self, columns: Iterable[int]) -> str:
        pairs = ((self.positions[at], self.names[at]) for at in columns)
        return ", ".join(f"{number} ({name})" if name else str(number) for number, name in pairs)

    def finite(self, source: object, at: int, rows: BoolArray | slice = slice(None)) -> Array:
        if not np.isfinite(values := self.columns[at][rows]).all():
            raise InputError(f"{source} has NaN or infinity in {self.label(at)}. Fill them in.")
        return values

    def beside(self, *along: int | None) -> list[int]:
        """The columns that may hold values: those after ``along``, and then those before."""
        others = [at for at in range(len(self.columns)) if at not in along] or [0]
        others.sort(key=lambda at: at < (along[0] or 0))
        # A header leaves the column of row numbers without a name.
        named = [at for at in others if self.names[at]] or others
        return [at for at in named if not _ASIDE.fullmatch(self.names[at])] or others

    def index(self, source: object, column: int | str, along: int | None) -> int:
        """A column of values by its name or number. A lone column of text is also number 1."""
        named = self.find(re.escape(column)) if isinstance(column, str) else None
        if named is None and str(column).isdecimal():
            number = int(column) - (self.is_text and along is None and int(column) == 1)
            named = self.positions.index(number) if number in self.positions else None
        if named is None or named == along:
            offered = self.listed(at for at in range(len(self.columns)) if at != along)
            raise InputError(f"{source} has no column {column} of values. Use one of: {offered}.")
        return named


def for_frequency(names: Sequence[str], ghz: float) -> list[int]:
    """The names that hold this frequency and no other number, as F100 and BEAMWF_100X100 do."""
    numbers = [{float(n) for n in re.findall(r"\d+(?:\.\d+)?", name)} for name in names]
    gaps = {at: abs(min(number) / ghz - 1) for at, number in enumerate(numbers) if len(number) == 1}
    exact = [at for at, gap in gaps.items() if gap < 1e-3]
    return exact or [at for at, gap in gaps.items() if gap < _NEAR]


def table_for(source: Input, tables: list[Table], ghz: float, key: str, hdu: str | None) -> Table:
    """One of several HDUs, by its name or by the frequency in its name, as in Planck's RIMO."""
    if hdu is not None:
        chosen = [table for table in tables if table.name.upper() == hdu.upper()]
    elif len(tables) == 1:
        chosen = tables
    else:
        # What follows the number names a detector or a subset.
        whole = [table for table in tables if re.search(r"\d(GHZ)?$", table.name.upper())]
        chosen = [whole[at] for at in for_frequency([table.name for table in whole], ghz)]
    if len(chosen) != 1:
        raise InputError(
            f"{source} has no single HDU for {hdu or f'{ghz:g} GHz'}. Set {key} to one of: "
            f"{', '.join(table.name for table in tables)}."
        )
    return chosen[0]


def read_tables(source: Input) -> list[Table]:
    """One for a text file or an array, and one for each table of a FITS file."""
    if isinstance(source, InMemory):
        return [_from_array(source)]
    require_file(source)
    if is_fits(source):
        return _from_fits(source)
    with source.open("rb") as file:
        is_hdf5 = file.read(len(_HDF5)) == _HDF5
    return _from_hdf5(source) if is_hdf5 else [_from_text(source)]


def _from_hdf5(path: Path) -> list[Table]:
    """Each group is a table of its longest vectors. ACT's also say between which to integrate."""
    import h5py

    tables = []
    try:
        with h5py.File(path) as file:
            for group in (item for item in (file, *file.values()) if isinstance(item, h5py.Group)):
                vectors = {
                    name: np.asarray(item, np.float64)
                    for name, item in group.items()
                    if isinstance(item, h5py.Dataset)
                    and item.ndim == 1
                    and item.dtype.kind in "fiu"
                }
                tables += [_of_vectors(group.name.strip("/"), vectors)] if vectors else []
    except OSError:
        raise InputError(f"{path} is truncated or damaged. Copy it again.") from None
    if not tables:
        raise InputError(f"{path} holds no vector of numbers. Give a table.")
    return tables


def _of_vectors(name: str, vectors: dict[str, Array]) -> Table:
    length = max(map(len, vectors.values()))
    names, rows = [key for key in vectors if len(vectors[key]) == length], np.ones(length, bool)
    if is_acts := {"frequencies", "mean_band", "integration_bounds"} <= vectors.keys():
        frequencies, bounds = vectors["frequencies"], vectors["integration_bounds"]
        rows = (bounds.min() < frequencies) & (frequencies < bounds.max())
    columns, positions = [vectors[key][rows] for key in names], list(range(len(names)))
    return Table(columns, names, [""] * len(names), positions, "", name, ACT * is_acts)


def _from_array(source: InMemory) -> Table:
    values = np.asarray(source.values, dtype=np.float64)
    if values.ndim not in (1, 2) or values.size == 0 or not np.isfinite(values).all():
        raise InputError(f"{source} must be finite numbers, with shape (row,) or (row, column).")
    columns = list(values.reshape(len(values), -1).T)
    blank = [""] * len(columns)
    return Table(columns, blank, blank, list(range(len(columns))), is_text=True)


def _from_fits(path: Path) -> list[Table]:
    from nilcps._files.hdus import column_length, open_fits, tables_in  # Text needs no astropy.

    tables = []
    with open_fits(path) as hdus:
        for hdu in tables_in(hdus):
            if column_length(hdu) == 12 * int(hdu.header.get("NSIDE") or 0) ** 2:
                continue  # Planck keeps beams beside its maps.
            arrays = [np.ravel(hdu.data.field(at)) for at in range(len(hdu.columns))]
            usable = [
                at
                for at, array in enumerate(arrays)
                if array.dtype.kind in "iuf" and np.isfinite(array).any()
            ]
            if usable:
                table = Table(
                    columns=[arrays[at].astype(np.float64) for at in usable],
                    names=[hdu.columns[at].name for at in usable],
                    units=[str(hdu.columns[at].unit or "") for at in usable],
                    positions=usable,
                    title=" ".join(map(str, hdu.header.get("COMMENT", []))),
                    name=hdu.name,
                    instrument=str(hdu.header.get("INSTRUME", hdus[0].header.get("INSTRUME", ""))),
                )
                tables.append(table)
    if not tables:
        raise InputError(f"{path} holds no table of finite numbers. Give a FITS or text table.")
    return tables


def _from_text(path: Path) -> Table:
    lines = dict(enumerate(read_text(path).splitlines(), start=1))
    for n, line in lines.items():
        if _starts_with_an_error(line):
            raise InputError(
                f"{path}, line {n}: {line.strip()[:60]!r} starts with a spreadsheet's error. "
                "Correct the cell, or delete the line."
            )
    uncommented = {n: _COMMENT.split(line, maxsplit=1)[0] for n, line in lines.items()}
    cells = {n: words for n, line in uncommented.items() if any(words := _cells(line))}
    rows = {n: [_number(cell) for cell in row] for n, row in cells.items()}
    numeric = {
        n: tuple(at for at, value in enumerate(row) if math.isfinite(value))
        for n, row in rows.items()
    }
    layouts = Counter(filter(None, numeric.values()))
    if not layouts:
        raise InputError(f"{path} holds no table of numbers. Give a text or FITS file with one.")
    layout = max(layouts, key=lambda table: (layouts[table], len(table)))
    first = next(n for n in rows if numeric[n] == layout)
    width = len(rows[first])
    for n, row in cells.items():
        words = [cell for at, cell in enumerate(row) if at not in numeric[n]]
        # A line above the table is a title, unless it starts like a row and is as wide, or has
        # nothing but numbers.
        is_as_wide = len(row) == width or 0 < uncommented[n].strip().count("\t") == width - 1
        is_row = n >= first or not words or (is_as_wide and layout[0] in numeric[n])
        is_row |= len(row) == width > len(words) and _lacks_first_number(row)
        # A column of text may hold a number now and then.
        fits = numeric[n] == layout or (width > len(layout) and {*layout} < {*numeric[n]})
        if is_row and (not fits or any(map(_BROKEN_NUMBER.fullmatch, words))):
            expected = "" if n == first else f", as many as on line {first}"
            raise InputError(
                f"{path}, line {n}: expected finite numbers with decimal points{expected}, "
                f"but found {lines[n].strip()[:60]!r}. Correct the line, or start it with #."
            )
    above = [lines[n] for n in range(1, first)]
    names = _names(above, width)
    body = [row for n, row in rows.items() if n >= first]
    return Table(
        columns=[np.array([row[at] for row in body]) for at in layout],
        names=[names[at] for at in layout],
        units=[""] * len(layout),
        positions=list(layout),
        title=" ".join(above),
        is_text=True,
    )


def _starts_with_an_error(line: str) -> bool:
    first, *rest = _cells(line) if "#" in line else [""]
    if not SPREADSHEET_ERROR.fullmatch(first):
        return False
    # A word or a rule of hashes starts a comment, unless a number follows.
    has_number = bool(rest) and math.isfinite(_number(rest[0]))
    return has_number or first in ("#DIV/0!", "#N/A", "#VALUE!", "#REF!", "#NUM!", "#NAME?")


def _lacks_first_number(row: list[str]) -> bool:
    """A header can start with an empty cell too, but its numbers are whole."""
    return bool(_NO_VALUE.fullmatch(row[0])) and any("." in cell for cell in row[1:])


def _names(above: list[str], width: int) -> list[str]:
    """From the last line above the table that has a word for each column."""
    for line in reversed(above):
        # A unit in brackets belongs to the name before it, and CLASS numbers its columns.
        line = re.sub(r" +(?=[(\[])", "", line.lstrip("#!/% \t"))
        names = [re.sub(r"^\d+:", "", name) for name in _cells(line)]
        if len(names) == width and any(re.search(r"[^\W\d]", name) for name in names):
            return names
    return [""] * width


def _number(cell: str) -> float:
    """NaN for anything else. Fortran writes exponents with a D."""
    try:
        return float(re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", cell))
    except ValueError:
        return math.nan


def _cells(line: str) -> list[str]:
    line = unicodedata.normalize("NFKC", line)
    line = re.sub("[\"'\u200b\ufeff\x1a]", "", line).replace("\u2212", "-").strip()
    if ";" in line:
        # Spreadsheets use semicolons where the comma is the decimal mark.
        return [cell.strip().replace(",", ".") for cell in line.rstrip("; ").split(";")]
    if "," in line:
        return [cell.strip() for cell in line.rstrip(", ").split(",")]
    return line.replace("|", " ").split()
