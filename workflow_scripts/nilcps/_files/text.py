"""Input files, and text in whatever encoding an editor saved it."""

import codecs
import gzip
import zlib
from pathlib import Path

from nilcps._errors import InputError

GZIP_MAGIC = b"\x1f\x8b"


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


def is_fits(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            start = file.read(6)
        if start.startswith(GZIP_MAGIC):
            with gzip.open(path) as unpacked:
                start = unpacked.read(6)
    except (OSError, EOFError, zlib.error):
        return False
    return start == b"SIMPLE"
