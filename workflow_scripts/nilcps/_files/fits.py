"""The HEALPix maps that nilcps writes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from nilcps._files.atomic import atomic_path
from nilcps._files.store import FORMAT_VERSION
from nilcps._ilc.maps import MapHeader, ilc_map, map_names
from nilcps._layout import Layout
from nilcps._sphere.frames import LETTERS, Frame
from nilcps._sphere.harmonics import lmax_of
from nilcps._sphere.healpix import Healpix, nside_of
from nilcps._types import Array


def write_map(
    path: Path,
    pixels: Array,
    unit: str,
    cards: Mapping[str, Any],
    frame: Frame | None = None,
    columns: list[str] | None = None,
) -> None:
    """Write a full-sky map, I, Q and U, or ``columns``, in RING order, with extra ``cards``."""
    is_stokes = pixels.ndim > 1 and columns is None
    names = ["I_STOKES", "Q_STOKES", "U_STOKES"] if is_stokes else columns or ["SIGNAL"]
    # Rows that are already big-endian spare astropy two copies of the map.
    rows = np.empty(pixels.shape[-1], dtype=[(name, ">f8") for name in names])
    for name, values in zip(names, np.atleast_2d(pixels), strict=True):
        rows[name] = values
    table = fits.BinTableHDU(rows.view(fits.FITS_rec))
    for column in table.columns:
        column.unit = unit
    table.header.update(
        PIXTYPE="HEALPIX",
        ORDERING="RING",
        NSIDE=nside_of(pixels),
        FIRSTPIX=0,
        LASTPIX=len(rows) - 1,
        INDXSCHM="IMPLICIT",
        OBJECT="FULLSKY",
        NILCPSV=(FORMAT_VERSION, "nilcps format version"),
        **({"POLAR": True, "POLCCONV": "COSMO"} if is_stokes else {}),
        **cards,
    )
    if frame is not None:
        table.header["COORDSYS"] = LETTERS[frame]
    with atomic_path(path) as unfinished:
        table.writeto(unfinished, overwrite=True)
    # Or astropy would copy each column as it frees the table.
    for column in table.columns:
        del column.array


def header_value(path: Path, card: str, hdu: int = 1) -> Any:
    """A card of a file's header, or None if the file or the card is not there."""
    try:
        return fits.getheader(path, hdu).get(card)
    except (OSError, IndexError):
        return None


@dataclass(frozen=True)
class HealpixFile:
    """A map that is made only when it is written or asked for."""

    pixels: Callable[[], Array]
    unit: str
    cards: Mapping[str, Any]
    frame: Frame | None = None
    columns: list[str] | None = None

    def write(self, path: Path) -> None:
        write_map(path, self.pixels(), self.unit, self.cards, self.frame, self.columns)


def healpix_files(
    alm: Array, layout: Layout, units: Mapping[str, str], card: str, header: MapHeader
) -> list[HealpixFile]:
    """One for each of the `map_names`, which ``card`` holds."""
    cards = {"LMAX": lmax_of(alm), "FSKY": header.f_sky or 1.0}
    return [
        HealpixFile(
            partial(ilc_map, alm, layout, name, Healpix(header.nside)),
            units[name],
            {card: name} | cards,
            header.frame,
        )
        for name in map_names(layout)
    ]
