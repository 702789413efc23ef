"""HEALPix maps and a_ℓm tables in FITS files."""

import math
import warnings
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ducc0
import numpy as np
from astropy.io import fits

from nilcps._errors import InputError
from nilcps._files.atomic import atomic_path
from nilcps._files.store import FORMAT_VERSION
from nilcps._files.text import require_file
from nilcps._sphere.harmonics import from_alm
from nilcps._sphere.healpix import missing_as_nan, nside_of
from nilcps._types import Array

_FRAMES = {"G": "Galactic", "C": "equatorial", "Q": "equatorial", "E": "ecliptic"}
_STOKES = {"I": 0, "T": 0, "Q": 1, "E": 1, "U": 2, "B": 2}


@dataclass(frozen=True)
class SkyFile:
    """One map or one set of a_ℓm."""

    values: Array
    """Pixels in RING order with NaN where they are missing, or a field if ``is_alm``."""
    is_alm: bool
    unit: str
    frame: str | None


def read_sky(path: Path, column: int | str = 0, alm_lmax: int | None = None) -> SkyFile:
    """Read a column of a map, or, if ``alm_lmax`` allows them, a_ℓm up to that multipole."""
    require_file(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with fits.open(path) as hdus:
                tables = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
                if not tables:
                    raise _not_healpix(path, "it has no table, or ends before its table does")
                if not _holds_alm(tables[0]):
                    return _read_map(path, tables[0], column)
                if alm_lmax is None:
                    raise InputError(f"{path} holds a_ℓm, but a HEALPix map is needed here.")
                names = [table.name for table in tables]
                return _read_alm(path, tables[_pick(path, names, column)], alm_lmax)
    except InputError:
        raise
    except (OSError, EOFError, TypeError, ValueError, zlib.error, fits.VerifyError):
        raise InputError(
            f"{path} is truncated or is not a FITS file. Copy it again, or give a HEALPix map."
        ) from None


def _not_healpix(path: Path, reason: str) -> InputError:
    return InputError(
        f"{path} is truncated or is not a HEALPix file: {reason}. "
        "Copy it again, or write it with healpy.write_map."
    )


def _holds_alm(table: Any) -> bool:
    names = [name.lower() for name in table.columns.names]
    return len(names) >= 3 and names[0].startswith("index") and names[1].startswith("re")


def _pick(path: Path, names: list[str], column: int | str) -> int:
    if isinstance(column, str):
        upper = [name.upper() for name in names]
        if column.upper() in upper:
            return upper.index(column.upper())
        index = int(column) if column.isdigit() else _STOKES.get(column.upper(), -1)
    else:
        index = column
    if not 0 <= index < len(names):
        raise InputError(
            f"{path} has no column {column}. Use a number from 0 to {len(names) - 1}, or one of: "
            f"{', '.join(names)}."
        )
    return index


def _frame(header: Any) -> str | None:
    name = str(header.get("COORDSYS", "")).strip().upper()
    return _FRAMES.get("C" if name.startswith(("EQ", "ICRS", "FK5")) else name[:1])


def _read_map(path: Path, table: Any, column: int | str) -> SkyFile:
    header = table.header
    ordering = str(header.get("ORDERING", "")).strip().upper()
    if not ordering.startswith(("RING", "NEST")):
        raise _not_healpix(path, "its header has no ORDERING of RING or NESTED")
    explicit = (
        str(header.get("INDXSCHM", "")).strip().upper() == "EXPLICIT"
        or str(header.get("OBJECT", "")).strip().upper() == "PARTIAL"
    )
    first = int(explicit)
    index = first + _pick(path, table.columns.names[first:], column)
    pixels = np.array(table.data.field(index), dtype=np.float64).ravel()
    nside = int(header.get("NSIDE", 0 if explicit else nside_of(pixels)))
    size = 12 * nside**2
    if explicit:
        positions = np.array(table.data.field(0), dtype=np.int64).ravel()
        if not np.all((positions >= 0) & (positions < size)):
            raise _not_healpix(path, f"its pixel numbers do not fit NSIDE = {nside}")
        listed, pixels = pixels, np.full(size, np.nan)
        pixels[positions] = listed
    nested = ordering.startswith("NEST")
    if size == 0 or len(pixels) != size or (nested and nside & (nside - 1)):
        raise _not_healpix(path, f"{len(pixels)} pixels do not make a map of nside {nside}")
    if nested:
        pixels = pixels[ducc0.healpix.Healpix_Base(nside, "RING").ring2nest(np.arange(size))]
    unit = table.columns[index].unit or header.get("BUNIT", "")
    return SkyFile(missing_as_nan(pixels), False, str(unit), _frame(header))


def _read_alm(path: Path, table: Any, lmax: int) -> SkyFile:
    index = np.array(table.data.field(0), dtype=np.int64).ravel() - 1  # ℓ² + ℓ + m
    available = math.isqrt(index.max())
    if available < lmax:
        raise InputError(f"{path} ends at ℓ = {available}, below lmax = {lmax}. Lower lmax.")
    ell = np.sqrt(index).astype(np.int64)
    m = index - ell**2 - ell
    wanted = (ell <= lmax) & (m >= 0)
    real, imaginary = (np.ravel(table.data.field(part))[wanted] for part in (1, 2))
    alm = np.zeros((lmax + 1) * (lmax + 2) // 2, dtype=np.complex128)
    alm[(m * (2 * lmax + 1 - m) // 2 + ell)[wanted]] = real + 1j * imaginary
    if not np.all(np.isfinite(alm)):
        raise InputError(f"{path} holds a_ℓm that are not finite. Compute them again.")
    return SkyFile(from_alm(alm), True, str(table.columns[1].unit or ""), _frame(table.header))


def write_map(
    path: Path, pixels: Array, unit: str, cards: Mapping[str, Any], frame: str | None = None
) -> None:
    """Write a full-sky map in RING order, with extra header ``cards``."""
    table = fits.BinTableHDU.from_columns([fits.Column("SIGNAL", "D", unit=unit, array=pixels)])
    table.header.update(
        PIXTYPE="HEALPIX",
        ORDERING="RING",
        NSIDE=nside_of(pixels),
        FIRSTPIX=0,
        LASTPIX=len(pixels) - 1,
        INDXSCHM="IMPLICIT",
        OBJECT="FULLSKY",
        NILCPSV=(FORMAT_VERSION, "nilcps format version"),
        **cards,
    )
    if frame is not None:
        table.header["COORDSYS"] = next(code for code, name in _FRAMES.items() if name == frame)
    with atomic_path(path) as partial:
        table.writeto(partial, overwrite=True)


def header_value(path: Path, card: str) -> Any:
    """A card of a map's header, or None if the file or the card is not there."""
    try:
        return fits.getheader(path, 1).get(card)
    except (OSError, IndexError):
        return None
