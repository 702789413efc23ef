"""Read a sky: a HEALPix table, a CAR image, a table of a_ℓm, or an array."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import ducc0
import numpy as np

from nilcps._errors import InputError
from nilcps._files import columns
from nilcps._files.hdus import open_fits, tables_in
from nilcps._files.images import read_image
from nilcps._files.memory import InMemory, Input
from nilcps._files.request import Request, SkyFile, UnpolarisedError
from nilcps._sphere.harmonics import from_alm
from nilcps._sphere.healpix import LARGEST_VALUE, Healpix, missing_as_nan, nside_of
from nilcps._types import Array

_PLANES = {1: ["I"], 2: ["Q", "U"], 3: ["I", "Q", "U"]}


def read_sky(source: Input, request: Request = Request()) -> SkyFile:  # noqa: B008
    if isinstance(source, InMemory):
        sky = _from_array(source, request)
    else:
        with open_fits(source) as hdus:
            sky = _from_hdus(source, hdus, request)
    return replace(sky, values=sky.values if request.polarised else sky.values[0])


def _from_hdus(path: Path, hdus: Any, request: Request) -> SkyFile:
    tables = tables_in(hdus)
    image = next((h for h in hdus if h.is_image and h.header.get("NAXIS", 0) >= 2), None)
    if image is not None and not any("NSIDE" in table.header for table in tables):
        sky, header = _from_image(path, image.header, image.data, request), image.header
    elif not tables:
        raise _not_healpix(path, "it has no table")
    elif _holds_alm(tables[0]):
        sky, header = _from_alm(path, tables, request), tables[0].header
    else:
        sky, header = _from_table(path, tables[0], hdus[0].header, request), tables[0].header
    frame = request.frame or columns.frame_of(path, header, hdus[0].header) or sky.frame
    return replace(sky, frame=frame)


def _not_healpix(path: Path, reason: str) -> InputError:
    return InputError(f"{path} is not a HEALPix file: {reason}. Write it with healpy.write_map.")


def _chosen(source: object, names: Sequence[str], request: Request, pair: str = "QU") -> list[int]:
    if not request.polarised:
        return [columns.pick(source, names, request.column)]
    found = [columns.find_stokes(names, letter) for letter in pair]
    if None in found:
        raise UnpolarisedError(
            f"{source} has no {pair[0]} and {pair[1]}, only {', '.join(names)}. Give a polarised "
            "file, or set fields: [T]."
        )
    return [index for index in found if index is not None]


def _finished(source: object, rows: Array, is_u: Sequence[bool], *headers: Any) -> Array:
    """NaN for every kind of missing pixel, and U in healpy's convention."""
    for flag in {header.get("BAD_DATA") for header in headers} - {None, ""}:
        rows[np.isclose(rows, float(flag), rtol=1e-6, atol=0)] = np.nan
    if any(is_u):
        rows[list(is_u)] *= columns.u_sign(source, *headers)
    return missing_as_nan(rows)


def _from_table(path: Path, table: Any, primary: Any, request: Request) -> SkyFile:
    header = table.header

    def card(name: str) -> str:
        return str(header.get(name, primary.get(name, ""))).strip().upper()

    stated, declared = card("ORDERING")[:4], (request.ordering or "").upper()[:4]
    stated = stated if stated in ("RING", "NEST") else ""
    if stated and declared and stated != declared:
        raise InputError(f"{path} has ORDERING = {card('ORDERING')}. Remove the key ordering.")
    if not (stated or declared):
        raise InputError(
            f"{path} has no ORDERING card, so it is not a HEALPix file as it stands. If it is a "
            "map, add ordering: ring or ordering: nested beside its name."
        )
    explicit = card("INDXSCHM") == "EXPLICIT" or card("OBJECT") == "PARTIAL"
    first = int(explicit)
    names = table.columns.names[first:]
    chosen = [first + index for index in _chosen(path, names, request)]
    rows = np.array([np.ravel(table.data.field(index)) for index in chosen], dtype=np.float64)
    for row, index in zip(rows, chosen, strict=True):
        if isinstance(null := table.columns[index].null, int):
            row[row == null] = np.nan
    nside = int(card("NSIDE") or (0 if explicit else nside_of(rows)))
    size = 12 * nside**2
    if explicit:
        positions = np.array(table.data.field(0), dtype=np.int64).ravel()
        if not np.all((positions >= 0) & (positions < size)):
            raise _not_healpix(path, f"its pixel numbers do not fit NSIDE = {nside}")
        listed, rows = rows, np.full((len(rows), size), np.nan)
        rows[:, positions] = listed
    nested = "NEST" in (stated, declared)
    if size == 0 or rows.shape[1] != size or (nested and nside & (nside - 1)):
        raise _not_healpix(path, f"{rows.shape[1]} pixels do not make a map of nside {nside}")
    if nested:
        rows = rows.take(ducc0.healpix.Healpix_Base(nside, "RING").ring2nest(np.arange(size)), 1)
    units = [str(table.columns[index].unit or "").strip() for index in chosen]
    if len(set(filter(None, units))) > 1:
        raise InputError(f"{path} has Q in {units[0]} but U in {units[1]}. Give both in one unit.")
    # Some files state the unit of the first column alone.
    shared = table.columns[first].unit if request.polarised else ""
    unit = max(units) or shared or header.get("BUNIT") or primary.get("BUNIT") or ""
    is_u = [False, True] if request.polarised else [_is_u(names[chosen[0] - first])]
    rows = _finished(path, rows, is_u, header, primary)
    return SkyFile(rows, Healpix(nside), str(unit), names=names)


def _is_u(name: str) -> bool:
    return columns.stokes_of(name) == "U"


def _plane_names(count: int) -> list[str]:
    return _PLANES.get(count, [f"PLANE_{index}" for index in range(count)])


def _from_image(source: object, header: Any, data: Any, request: Request) -> SkyFile:
    planes = data.reshape(-1, *data.shape[-2:])
    names = _plane_names(len(planes))
    chosen = _chosen(source, names, request)
    rows, car, frame = read_image(source, header, planes[chosen])
    rows = _finished(source, rows, [_is_u(names[index]) for index in chosen], header)
    return SkyFile(rows, car, str(header.get("BUNIT", "")), frame, names)


def _from_array(source: InMemory, request: Request) -> SkyFile:
    if hasattr(source.values, "wcs"):
        header, data = source.values.wcs.to_header(), np.asarray(source.values)
        # pixell labels every map as equatorial, and arrays have no frame to compare with.
        return replace(_from_image(source, header, data, request), frame=None)
    try:
        pixels = np.ma.filled(np.ma.array(source.values, dtype=np.float64), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{source} is not an array of maps with one nside. Give it one.") from None
    size = pixels.shape[-1] if pixels.ndim in (1, 2) else 0
    if pixels.size == 0 or size == 0 or size != 12 * nside_of(pixels) ** 2:
        raise InputError(
            f"{source} has shape {pixels.shape}. Give HEALPix maps, with 12 nside² pixels each."
        )
    pixels = np.atleast_2d(np.asarray(pixels))
    names = _plane_names(len(pixels))
    rows = missing_as_nan(pixels[_chosen(source, names, request)])
    unit = str(getattr(source.values, "unit", ""))
    return SkyFile(rows, Healpix(nside_of(pixels)), unit, names=names)


def _holds_alm(table: Any) -> bool:
    names = [name.lower() for name in table.columns.names]
    return len(names) >= 3 and names[0].startswith("index") and names[1].startswith("re")


def _from_alm(path: Path, tables: Sequence[Any], request: Request) -> SkyFile:
    if request.alm_lmax is None:
        raise InputError(f"{path} holds a_ℓm, but a map is needed here. Give a HEALPix map.")
    names = [table.name for table in tables]
    if not any(map(columns.stokes_of, names)) and str(request.column).upper() not in names:
        names = [*"TEB", *names[3:]][: len(tables)]
    chosen = [tables[index] for index in _chosen(path, names, request, "EB")]
    indices = [np.array(table.data.field(0), dtype=np.int64).ravel() - 1 for table in chosen]
    lmax = min(request.alm_lmax, *(math.isqrt(index.max()) for index in indices))
    fields = []
    for table, index in zip(chosen, indices, strict=True):
        ell = np.sqrt(index).astype(np.int64)
        m = index - ell**2 - ell
        wanted = (ell <= lmax) & (m >= 0)
        real, imaginary = (np.ravel(table.data.field(part))[wanted] for part in (1, 2))
        alm = np.zeros((lmax + 1) * (lmax + 2) // 2, dtype=np.complex128)
        alm[(m * (2 * lmax + 1 - m) // 2 + ell)[wanted]] = real + 1j * imaginary
        if not np.all(np.abs(alm) < LARGEST_VALUE):
            raise InputError(
                f"{path} holds a_ℓm that are not finite, or come from UNSEEN pixels. "
                "Compute them again."
            )
        fields.append(from_alm(alm))
    return SkyFile(np.array(fields), None, str(chosen[0].columns[1].unit or ""), names=names)
