"""The maps that nilcps writes, in HEALPix or CAR."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from nilcps._files.atomic import atomic_path
from nilcps._files.geometry import Geometry, with_header
from nilcps._files.store import FORMAT_VERSION
from nilcps._ilc.maps import ilc_map, map_names
from nilcps._layout import Layout
from nilcps._sphere.frames import LETTERS, Frame
from nilcps._sphere.healpix import nside_of
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._sphere.partial_healpix import PartialHealpix
from nilcps._types import Array

_FITS_BLOCK = 2880


def _as_cards(cards: Mapping[str, Any]) -> dict[str, Any]:
    """A value with its comment comes from JSON as a list."""
    return {key: tuple(card) if isinstance(card, list) else card for key, card in cards.items()}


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
    stokes = {"POLAR": True, "POLCCONV": "COSMO"} if is_stokes else {}
    table = _healpix_table(rows, nside_of(pixels), unit, {**stokes, **cards})
    if frame is not None:
        table.header["COORDSYS"] = LETTERS[frame]
    with atomic_path(path) as unfinished:
        table.writeto(unfinished, overwrite=True)
    # Or astropy would copy each column as it frees the table.
    for column in table.columns:
        del column.array


def write_mask(path: Path, mask: HealpixMap) -> None:
    """As `write_map`. The zeros around a patch take no memory, and no room on most disks."""
    cards, pixels = {"PRESERVE": "mask"}, mask.pixelisation
    if not isinstance(pixels, PartialHealpix):
        write_map(path, mask.values, "", cards)
        return
    header = _healpix_table(np.zeros(1, [("SIGNAL", ">f8")]), mask.nside, "", cards).header
    header["NAXIS2"] = size = pixels.whole.size
    start = (fits.PrimaryHDU().header.tostring() + header.tostring()).encode()
    numbers = pixels.in_whole(np.arange(pixels.size))
    gaps = np.flatnonzero(np.diff(numbers) != 1) + 1
    with atomic_path(path) as unfinished, unfinished.open("wb") as file:
        file.write(start)
        for first, values in zip(
            numbers[np.append(0, gaps)], np.split(mask.values, gaps), strict=True
        ):
            file.seek(len(start) + 8 * int(first))
            file.write(values.astype(">f8").tobytes())
        file.truncate(len(start) + math.ceil(8 * size / _FITS_BLOCK) * _FITS_BLOCK)


def _healpix_table(rows: Any, nside: int, unit: str, cards: Mapping[str, Any]) -> fits.BinTableHDU:
    table = fits.BinTableHDU(rows.view(fits.FITS_rec))
    for column in table.columns:
        column.unit = unit
    table.header.update(
        PIXTYPE="HEALPIX",
        ORDERING="RING",
        NSIDE=nside,
        FIRSTPIX=0,
        LASTPIX=12 * nside**2 - 1,
        INDXSCHM="IMPLICIT",
        OBJECT="FULLSKY",
        NILCPSV=(FORMAT_VERSION, "nilcps format version"),
        **_as_cards(cards),
    )
    return table


def write_image(
    path: Path, image: Array, header: Any, unit: str, cards: Mapping[str, Any], frame: Frame | None
) -> None:
    """Write a CAR map, or I, Q and U, as pixell does. ``header`` has its coordinates."""
    hdu = fits.PrimaryHDU(image, header)
    hdu.header.update(
        BUNIT=unit, NILCPSV=(FORMAT_VERSION, "nilcps format version"), **_as_cards(cards)
    )
    if image.ndim > 2:
        hdu.header["POLCCONV"] = "COSMO"
    if frame is not None:
        hdu.header["COORDSYS"] = LETTERS[frame]
    with atomic_path(path) as unfinished:
        hdu.writeto(unfinished, overwrite=True)


def read_written(path: Path) -> Any:
    """What `OutputMap.write` wrote, as `OutputMap.array` gives it."""
    with fits.open(path, memmap=False) as hdus:
        if hdus[0].data is not None:
            return with_header(hdus[0].data.astype(np.float64), hdus[0].header)
        rows = hdus[1].data
        return np.squeeze(np.array([rows[name].ravel() for name in rows.names], np.float64))


def header_value(path: Path, card: str, hdu: int = 1) -> Any:
    """A card of a file's header, or None if the file or the card is not there."""
    try:
        return fits.getheader(path, hdu).get(card)
    except (OSError, IndexError):
        return None


@dataclass(frozen=True)
class OutputMap:
    """A map that is made only when it is written or asked for."""

    pixels: Callable[[], Array]
    unit: str
    cards: Mapping[str, Any]
    geometry: Geometry
    columns: list[str] | None = None

    def array(self) -> Any:
        values, header = self.geometry.arranged(self.pixels()), self.geometry.header
        return np.squeeze(values) if header is None else with_header(values, header)

    def write(self, path: Path) -> None:
        geometry, values = self.geometry, self.geometry.arranged(self.pixels())
        if geometry.header is None:
            write_map(path, values, self.unit, self.cards, geometry.frame, self.columns)
        else:
            write_image(path, values, geometry.header, self.unit, self.cards, geometry.frame)


def output_maps_of(
    alm: Array | Sequence[Array],
    layout: Layout,
    units: Mapping[str, str],
    cards: Mapping[str, Mapping[str, Any]],
    geometry: Geometry,
) -> list[OutputMap]:
    """One for each of the `map_names`. ``units`` and ``cards`` go by those."""
    return [
        OutputMap(
            partial(ilc_map, alm, layout, name, geometry.pixelisation),
            units[name],
            cards[name],
            geometry,
        )
        for name in map_names(layout)
    ]
