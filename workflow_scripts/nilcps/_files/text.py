"""Text and tables of numbers, as editors and spreadsheets save them."""

import codecs
import re
import unicodedata
from pathlib import Path

import numpy as np

from nilcps._errors import InputError
from nilcps._types import Array

_COMMENT = re.compile(r"#|!|//|^\s*%")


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
    rows: list[list[float]] = []
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        cells = _cells(line)
        if not any(cells):
            continue
        try:
            row = [float(re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", cell)) for cell in cells]
        except ValueError:
            # Above the first row, a line is a title unless it looks like a damaged row.
            if not rows and not all(re.match(r"[-+.]?\d|$", cell) for cell in cells):
                continue
            row = []
        if not row or not np.all(np.isfinite(row)) or (rows and len(row) != len(rows[0])):
            expected = f"{len(rows[0])} finite numbers" if rows else "finite numbers"
            raise InputError(
                f"{path}, line {number}: expected {expected} with decimal points, found "
                f"{line.strip()[:60]!r}. Correct the line, or start it with #."
            )
        rows.append(row)
    if not rows:
        raise InputError(f"{path} holds no table of numbers. Give a text file with one.")
    return np.array(rows)


def _cells(line: str) -> list[str]:
    line = unicodedata.normalize("NFKC", _COMMENT.split(line, maxsplit=1)[0])
    line = re.sub("[\"'\u200b\ufeff\x1a]", "", line).replace("\u2212", "-").strip()
    if ";" in line:
        # Spreadsheets use semicolons where the comma is the decimal mark.
        return [cell.strip().replace(",", ".") for cell in line.rstrip("; ").split(";")]
    if "," in line:
        return [cell.strip() for cell in line.rstrip(", ").split(",")]
    return line.replace("|", " ").split()
