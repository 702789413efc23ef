"""Text and tables of numbers, as editors and spreadsheets save them."""

import codecs
import re
import unicodedata
from pathlib import Path

import numpy as np

from nilcps._errors import InputError
from nilcps._types import Array

_COMMENT = re.compile(r"#|!|//|^\s*%")
_DIGITS = re.compile(r"([-+.]*\d[-+.\deEdD\s]*)?$")


def require_file(path: Path) -> None:
    if not path.is_file():
        problem = "is a folder, not a file" if path.is_dir() else "does not exist"
        raise InputError(
            f"{path} {problem}. Correct the path; it is relative to the working directory, "
            f"{Path.cwd()}."
        )


def read_text(path: Path) -> str:
    require_file(path)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check its rights.") from None
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def read_numbers(path: Path) -> Array:
    """A table with shape (row, column). Comments, blank lines and titles above it are skipped."""
    lines = dict(enumerate(read_text(path).splitlines(), start=1))
    cells = {number: words for number, line in lines.items() if any(words := _cells(line))}
    rows = {number: [_number(cell) for cell in row] for number, row in cells.items()}
    first = next((number for number, row in cells.items() if all(map(_DIGITS.match, row))), None)
    if first is None:
        raise InputError(
            f"{path} holds no table of numbers. Give a text file with one, and no column of words."
        )
    width = len(rows[first])
    for number, row in rows.items():
        # A line above the table is a title, unless it has the table's width and starts like it.
        is_row = number >= first or (len(row) == width and np.isfinite(row[0]))
        if is_row and (len(row) != width or not np.isfinite(row).all()):
            expected = "" if number == first else f", as many as on line {first}"
            raise InputError(
                f"{path}, line {number}: expected finite numbers with decimal points{expected}, "
                f"but found {lines[number].strip()[:60]!r}. Correct the line, or start it with #."
            )
    return np.array([row for number, row in rows.items() if number >= first])


def _number(cell: str) -> float:
    """NaN for anything else. Fortran writes exponents with a D."""
    try:
        return float(re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", cell))
    except ValueError:
        return np.nan


def _cells(line: str) -> list[str]:
    line = unicodedata.normalize("NFKC", _COMMENT.split(line, maxsplit=1)[0])
    line = re.sub("[\"'\u200b\ufeff\x1a]", "", line).replace("\u2212", "-").strip()
    if ";" in line:
        # Spreadsheets use semicolons where the comma is the decimal mark.
        return [cell.strip().replace(",", ".") for cell in line.rstrip("; ").split(";")]
    if "," in line:
        return [cell.strip() for cell in line.rstrip(", ").split(",")]
    return line.replace("|", " ").split()
