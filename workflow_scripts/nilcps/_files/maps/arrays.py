"""Maps in memory: HEALPix arrays in RING order, and pixell's."""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from nilcps._errors import InputError
from nilcps._files.maps.images import planes_of_image
from nilcps._files.maps.planes import Cards, Plane
from nilcps._files.memory import InMemory
from nilcps._sphere.healpix import Healpix, nside_of
from nilcps._types import Array


def array_planes(source: InMemory) -> list[Plane]:
    values = source.values
    if hasattr(values, "wcs"):
        image = SimpleNamespace(data=values)
        return planes_of_image(source, Cards([values.wcs.to_header()]), values.shape, image)
    try:
        pixels = np.ma.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{source} is not an array of maps with one nside. Give it one.") from None
    size = pixels.shape[-1] if pixels.ndim in (1, 2) else 0
    if pixels.size == 0 or size == 0 or size != 12 * nside_of(pixels) ** 2:
        raise InputError(
            f"{source} has shape {pixels.shape}. Give HEALPix maps, with 12 nside² pixels each."
        )
    rows, unit = pixels.reshape(-1, size), str(getattr(values, "unit", ""))
    # Its rows are named as an image's planes are.
    named = planes_of_image(source, Cards([{}]), (len(rows), 1, size), None)
    return [
        replace(plane, unit=unit, load=partial(_pixels, row))
        for plane, row in zip(named, rows, strict=True)
    ]


def _pixels(row: Any) -> tuple[Array, Healpix]:
    return np.array(row.filled(np.nan)), Healpix(nside_of(row))
