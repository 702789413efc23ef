"""CAR maps, as pixell, ACT and SO store them: an image with a world coordinate system."""

import math
from typing import Any

import numpy as np

from nilcps._errors import InputError
from nilcps._sphere.car import Car
from nilcps._types import Array

_FRAMES = {"RA": "equatorial", "GLON": "Galactic", "ELON": "ecliptic"}
# In pixels. Headers round their steps.
_ROUNDING = 1e-2


def read_image(source: object, header: Any, planes: Array) -> tuple[Array, Car, str]:
    """Rows of pixels in `Car`'s order, from an image of shape (plane, y, x); and their frame."""
    kinds = [str(header.get(f"CTYPE{axis}", "")).strip().upper() for axis in (1, 2)]
    longitude = kinds[0].partition("-")[0]
    if not all(kind.endswith("-CAR") for kind in kinds) or longitude not in _FRAMES:
        what = f"in the projection {kinds[0]}" if kinds[0] else "without coordinates"
        raise InputError(
            f"{source} is an image {what}, not a HEALPix file or a CAR map. "
            "Give the map that the picture was made from."
        )

    def matrix(i: int, j: int) -> float:
        scaled = header.get(f"CDELT{i}", 1) * header.get(f"PC{i}_{j}", float(i == j))
        return float(header.get(f"CD{i}_{j}", scaled))

    steps = matrix(1, 1), matrix(2, 2)
    ring_length = round(360 / abs(steps[0]))
    tilted = matrix(1, 2) or matrix(2, 1) or header.get("CROTA2") or header.get("CRVAL2")
    if tilted or abs(360 / abs(steps[0]) - ring_length) > _ROUNDING:
        raise InputError(
            f"{source} is a CAR map whose rows are not whole rings of latitude. Give one with "
            "CRVAL2 = 0, no rotation, and a pixel width that divides 360°, as pixell writes."
        )
    longitudes, latitudes = (
        header.get(f"CRVAL{axis}", 0) + step * (np.arange(length) + 1 - header[f"CRPIX{axis}"])
        for axis, step, length in zip((1, 2), steps, planes.shape[:0:-1], strict=True)
    )
    if np.abs(latitudes).max() > 90 + _ROUNDING * abs(steps[1]):
        raise InputError(f"{source} has rows beyond a pole. Cut them off.")
    planes = planes[:, :: -1 if steps[1] > 0 else 1, :: 1 if steps[0] > 0 else -1]
    planes = planes[..., :ring_length]
    car = Car(
        shape=(planes.shape[1], planes.shape[2]),
        first_colatitude=math.radians(90 - latitudes.max()),
        first_longitude=math.radians(longitudes.min() % 360),
        spacing=math.radians(abs(steps[1])),
        ring_length=ring_length,
    )
    return np.array(planes, dtype=np.float64).reshape(len(planes), -1), car, _FRAMES[longitude]
