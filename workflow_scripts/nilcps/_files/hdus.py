"""Open a FITS file, and tell a damaged one from one of another kind."""

import gzip
import math
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from astropy.io import fits

from nilcps._errors import InputError
from nilcps._files.text import GZIP_MAGIC, is_fits, require_file

_BLOCK = 2880


@contextmanager
def open_fits(path: Path) -> Iterator[Any]:
    """The file's HDUs. Whatever goes wrong in reading them becomes an `InputError`."""
    require_file(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with fits.open(path) as hdus:
                for table in tables_in(hdus):
                    # astropy cannot read a table in which a column has no name.
                    for number in range(1, table.header.get("TFIELDS", 0) + 1):
                        if not str(table.header.get(f"TTYPE{number}", "")).strip():
                            table.header[f"TTYPE{number}"] = f"COLUMN_{number - 1}"
                if len(hdus) == 1 and hdus[0].size == 0 and _is_truncated(path):
                    raise EOFError
                yield hdus
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path} does not fit into memory. Give a coarser map.") from None
    except Exception as error:  # astropy raises a dozen kinds for a damaged file.
        if _is_truncated(path):
            raise InputError(f"{path} is truncated. Copy it again.") from None
        if not is_fits(path):
            raise InputError(f"{path} is not a FITS file. Give a HEALPix or CAR map.") from None
        reason = " ".join(str(error).split())
        raise InputError(f"{path} is damaged ({reason}). Write it again.") from None


def tables_in(hdus: Any) -> list[Any]:
    kinds = fits.BinTableHDU | fits.TableHDU
    return [h for h in hdus if isinstance(h, kinds) and not isinstance(h, fits.CompImageHDU)]


def column_length(table: Any) -> int:
    """How many numbers the first column holds, from the header alone."""
    return int(table.header["NAXIS2"] * math.prod(table.columns.dtype[0].shape))


def _is_truncated(path: Path) -> bool:
    size = path.stat().st_size
    try:
        with path.open("rb") as file:
            if file.read(2) == GZIP_MAGIC:
                with gzip.open(path) as unpacked:
                    size = unpacked.seek(0, 2)
    except (EOFError, zlib.error):
        return True
    except OSError:
        return False
    if not is_fits(path):
        return size == 0
    try:
        with warnings.catch_warnings(action="ignore"), fits.open(path) as hdus:
            last = hdus.fileinfo(len(hdus) - 1)
            promised = hdus[-1].size == 0 and hdus[0].header.get("EXTEND") and len(hdus) == 1
            return bool(promised or size < last["datLoc"] + hdus[-1].size or size % _BLOCK)
    except Exception:
        return size % _BLOCK != 0
