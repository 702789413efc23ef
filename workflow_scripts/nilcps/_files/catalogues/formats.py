"""Open a catalogue: a FITS or text table, NumPy's files, WebSky's halos, or a table in memory."""

import gzip
import io
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from nilcps._errors import InputError
from nilcps._files.catalogues.columns import Columns, Rows, of_arrays
from nilcps._files.catalogues.coordinates import usual_pairs
from nilcps._files.catalogues.websky import websky_halos
from nilcps._files.memory import InMemory, Input
from nilcps._files.tables import SPREADSHEET_ERROR
from nilcps._files.text import is_fits, read_text, require_file

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# As in RA[deg] and RA (deg).
_NAME_AND_UNIT = re.compile(r"(.+?)\s*[\[(](.*)[\])]")
# VizieR's tables have a line of units and a rule below their names.
_RULE = re.compile(r"[-\s;,|=]+")
_MOST_TITLES = 20
_ASTROPYS = {"# %ECSV": "ascii.ecsv", "<?xml": "votable", "\\": "ascii.ipac", "Title:": "ascii.cds"}


@contextmanager
def open_catalogue(source: Input, hdu: int | str | None) -> Iterator[Columns]:
    if isinstance(source, InMemory):
        yield _of_array(source, source.values)
        return
    require_file(source)
    if is_fits(source):
        from nilcps._files.hdus import open_fits

        with open_fits(source) as hdus:
            yield _of_fits(source, hdus, hdu)
    elif source.suffix == ".pksc":
        yield websky_halos(source)
    elif source.suffix in (".npy", ".npz"):
        yield _of_numpy(source)
    else:
        yield _of_text(source)


def as_records(label: str, table: Any) -> Any:
    """A DataFrame, an astropy table or a dictionary of columns, as a copy in a NumPy array."""
    if isinstance(table, np.ndarray):
        return np.array(table)
    names = getattr(table, "colnames", None) or getattr(table, "keys", list)()
    columns = {str(name): _plain(table[name]) for name in names}
    if not columns or len({column.shape[:1] for column in columns.values()}) > 1:
        raise InputError(
            f"{label}: give a path, a DataFrame, an astropy table, or a dictionary of equally long "
            "columns."
        )
    simple = {name: column for name, column in columns.items() if column.ndim == 1}
    layout = [(name, column.dtype) for name, column in simple.items()]
    return np.rec.fromarrays(list(simple.values()), dtype=layout).view(np.ndarray)


def _plain(column: Any) -> Any:
    """Angles in degrees, and NaN for masked numbers."""
    unit = getattr(column, "unit", None)
    values = np.atleast_1d(np.asarray(column))
    if values.dtype.kind == "O":
        return values.astype(str)
    if np.ma.is_masked(column) and values.dtype.kind in "iuf":
        values = np.where(np.ma.getmaskarray(column), np.nan, values)
    is_angle = getattr(unit, "physical_type", "") == "angle"
    return values * unit.to("deg") if unit is not None and is_angle else values


def _of_array(source: object, array: Any) -> Columns:
    """Columns without names go by their numbers."""
    if array.dtype.names:
        return of_arrays(source, {name: array[name] for name in array.dtype.names})
    if array.ndim != 2:
        raise InputError(f"{source} has shape {array.shape}. Give a row for each object.")
    return of_arrays(source, {str(at): column for at, column in enumerate(array.T)})


def _of_numpy(path: Path) -> Columns:
    try:
        loaded = np.load(path, mmap_mode="r")
        arrays = dict(loaded) if isinstance(loaded, Mapping) else {"": loaded}
    except Exception as error:
        raise InputError(f"{path} cannot be read ({error}). Write it again.") from None
    if len(arrays) == 1:
        return _of_array(path, *arrays.values())
    return of_arrays(path, {name: array for name, array in arrays.items() if array.ndim == 1})


def _of_fits(path: Path, hdus: Any, hdu: int | str | None) -> Columns:
    from nilcps._files.hdus import tables_in

    every = tables_in(hdus)
    word = str(hdu).strip().upper()
    tables = [t for t in every if hdu is None or word in (str(hdus.index(t)), t.name.upper())]
    if hdu is None and len(tables) > 1:
        tables = [table for table in tables if usual_pairs(table.columns.names)]
    if not every or "NSIDE" in every[0].header:
        raise InputError(f"{path} is no table of objects. Give a catalogue, or give this as a map.")
    if len(tables) != 1:
        offered = ", ".join(f"{hdus.index(table)} {table.name}".strip() for table in every)
        raise InputError(f"{path} has no single table of objects. Set hdu to one of: {offered}.")
    (table,) = tables

    def read(name: str, rows: Rows) -> Any:
        values = np.array(table.data.field(table.columns.names.index(name))[rows])
        null = table.columns[table.columns.names.index(name)].null
        return np.where(values == null, np.nan, values) if isinstance(null, int) else values

    units = {column.name: str(column.unit or "") for column in table.columns}
    return Columns(path, list(table.columns.names), table.header["NAXIS2"], read, units)


def _of_text(path: Path) -> Columns:
    import pandas as pd

    try:
        text = (
            gzip.decompress(path.read_bytes()).decode() if path.suffix == ".gz" else read_text(path)
        )
        text = re.sub("\r\n?", "\n", text).replace("\u2212", "-")
        if kind := next((k for start, k in _ASTROPYS.items() if text.startswith(start)), None):
            return _read_by_astropy(path, text, kind)
        separator, names, units, skipped = _layout(path, text)
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            table = pd.read_csv(
                io.StringIO(_without_false_comments(text, separator, len(names))),
                sep=separator,
                header=None,
                names=range(len(names)),
                skiprows=skipped,
                comment="#",
                skipinitialspace=True,
                index_col=False,
                low_memory=False,
            )
    except InputError:
        raise
    except Exception as error:  # Each parser has kinds of its own.
        reason = " ".join(str(error).split())
        raise InputError(f"{path} is no table ({reason}). Give a FITS or text table.") from None
    if separator == r"\s+" and table.iloc[:, -1].isna().any() and "nan" not in text.lower():
        raise InputError(
            f"{path} has rows with fewer cells than others, and spaces do not show which are "
            "missing. Fill them with nan, or separate the cells with commas."
        )
    arrays = {name: table[at].to_numpy() for at, name in enumerate(names)}
    return of_arrays(path, arrays, dict(zip(names, units, strict=True)))


def _without_false_comments(text: str, separator: str, width: int) -> str:
    """A # in a name or in a spreadsheet's error would cut its row short, and hide the object."""
    mark = separator if len(separator) == 1 else None

    def mended(row: re.Match[str]) -> str:
        cells = row[0].split(mark)
        is_error = [bool(SPREADSHEET_ERROR.fullmatch(cell.strip())) for cell in cells]
        is_comment = cells[0].startswith("#") and not is_error[0]
        if len(cells) != width or is_comment or not (any(is_error) or mark):
            return row[0]
        kept = ["nan" if error else cell for cell, error in zip(cells, is_error, strict=True)]
        return (mark or " ").join([*(cell.replace("#", "_") for cell in kept[:-1]), kept[-1]])

    return re.sub(r"(?m)^[^#\n]*#.*", mended, text) if "#" in text else text


def _read_by_astropy(path: Path, text: str, kind: str) -> Columns:
    from astropy.table import Table

    with warnings.catch_warnings(action="ignore"):
        table = Table.read(io.BytesIO(text.encode()), format=kind)
    angles = (name for name in table.colnames if table[name].unit is not None)
    units = {name: "deg" for name in angles if table[name].unit.physical_type == "angle"}
    return of_arrays(path, {name: _plain(table[name]) for name in table.colnames}, units)


def _names_coordinates(line: str) -> bool:
    words = re.split(r'[\s,;|"(\[]+', line)
    return bool(usual_pairs(words)) and not any(map(_NUMBER.fullmatch, words))


def _layout(path: Path, text: str) -> tuple[str, list[str], list[str], int]:
    """The separator, each column's name and unit, and how many lines lie above the first row."""
    lines = [line.strip("\n") for line in islice(io.StringIO(text), 10_000)]
    plain = [at for at, line in enumerate(lines) if line.strip() and line.lstrip()[0] != "#"]
    # A title may stand above the names.
    start = max((at for at in plain[:_MOST_TITLES] if _names_coordinates(lines[at])), default=-1)
    plain = [at for at in plain if at >= start]
    if plain in ([], [start]):
        raise InputError(f"{path} has no rows. Give a row for each object.")
    separator = next((mark for mark in "\t;,|" if mark in lines[plain[0]]), r"\s+")

    def cells(line: str) -> list[str]:
        line = re.sub(r" +(?=[(\[])", "", line.lstrip("# "))
        line = re.sub(r'"[^"]*"', lambda quoted: re.sub(r"[\s,;|]", "_", quoted[0][1:-1]), line)
        return [
            cell.strip()
            for cell in (line.split(separator) if separator in "\t;,|" else line.split())
        ]

    first = cells(lines[plain[0]])
    if not any(map(_NUMBER.fullmatch, first)) and not re.search(r"\d:\d", lines[plain[0]]):
        names, skipped = first, plain[0] + 1
    else:
        above = (cells(line) for line in reversed(lines[: plain[0]]))
        headers = (words for words in above if len(words) == len(first))
        names, skipped = next(headers, list(map(str, range(len(first))))), plain[0]
    pairs = [_NAME_AND_UNIT.fullmatch(name) for name in names]
    units = [pair[2] if pair else "" for pair in pairs]
    names = [pair[1] if pair else name for pair, name in zip(pairs, names, strict=True)]
    for at in (at for at in plain[1:3] if _RULE.fullmatch(lines[at]) and "--" in lines[at]):
        skipped = at + 1
        if at == plain[0] + 2 and len(stated := lines[at - 1].split(separator)) == len(names):
            units = [unit.strip() for unit in stated]
    return separator, [name or str(at) for at, name in enumerate(names)], units, skipped
