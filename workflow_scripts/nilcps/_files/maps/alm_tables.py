"""healpy's files of a_ℓm, with a table for each of T, E and B."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from nilcps._errors import InputError
from nilcps._files.maps.columns import meaning_of
from nilcps._files.maps.planes import Cards, Plane
from nilcps._files.maps.request import Request
from nilcps._sphere.harmonics import complex_size, from_complex
from nilcps._sphere.healpix import LARGEST_VALUE
from nilcps._types import Array


def holds_alm(table: Any) -> bool:
    names = [name.lower() for name in table.columns.names]
    return len(names) >= 3 and names[0].startswith("index") and names[1].startswith("re")


def alm_planes(source: object, hdus: Any, tables: Sequence[Any], request: Request) -> list[Plane]:
    """Their E and B stand where a map has Q and U."""
    names = [table.name for table in tables]
    if len(tables) in (1, 3) and not any(meaning_of(name).stokes for name in names):
        names = list("TEB"[: len(tables)])
    return [
        Plane(
            source,
            name,
            meaning_of(name),
            str(table.columns[1].unit or ""),
            partial(_field, source, table, request),
            Cards([table.header, hdus[0].header]),
            hdus.index(table),
            table.name,
            polarisation="EB",
        )
        for name, table in zip(names, tables, strict=True)
    ]


def _field(source: object, table: Any, request: Request) -> tuple[Array, None]:
    if (highest := request.alm_lmax) is None:
        raise InputError(f"{source} holds a_ℓm, but a map is needed here. Give a HEALPix map.")
    index = np.array(table.data.field(0), dtype=np.int64).ravel() - 1
    lmax = min(highest, math.isqrt(index.max()))
    ell = np.sqrt(index).astype(np.int64)
    m = index - ell**2 - ell
    wanted = (ell <= lmax) & (m >= 0)
    real, imaginary = (np.ravel(table.data.field(part))[wanted] for part in (1, 2))
    alm = np.zeros(complex_size(lmax), dtype=np.complex128)
    alm[(m * (2 * lmax + 1 - m) // 2 + ell)[wanted]] = real + 1j * np.where(
        np.isinf(imaginary), np.nan, imaginary
    )
    alm[~(np.abs(alm) < LARGEST_VALUE)] = np.nan
    if np.isnan(alm).any() and not request.keeps_gaps:
        raise InputError(
            f"{source} holds a_ℓm that are not finite, or come from UNSEEN pixels. "
            "Compute them again."
        )
    return from_complex(alm), None
