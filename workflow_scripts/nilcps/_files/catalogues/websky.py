"""WebSky's halos.pksc: three integers, and then ten numbers for each halo."""

import math
from pathlib import Path

import numpy as np

from nilcps._errors import InputError
from nilcps._files.catalogues.columns import Columns, Rows
from nilcps._types import Array

_HEADER_BYTES, _NUMBERS = 12, 10
# Its cosmology, and so its mean density in M☉ / Mpc³.
_OMEGA_M, _H = 0.31, 0.68
_DENSITY = 2.775e11 * _OMEGA_M * _H**2
_LIGHT_SPEED_KM = 299792.458


def websky_halos(path: Path) -> Columns:
    """``lon`` and ``lat`` are those of its maps. ``M200m`` is in M☉, and ``vrad`` in km / s."""
    count, rest = divmod(path.stat().st_size - _HEADER_BYTES, 4 * _NUMBERS)
    if rest or count < 1:
        raise InputError(f"{path} is truncated, or is not WebSky's list of halos. Copy it again.")
    halos = np.memmap(path, np.float32, "r", _HEADER_BYTES, (count, _NUMBERS))

    def read(name: str, rows: Rows) -> Array:
        if name == "M200m":
            return 4 * math.pi / 3 * _DENSITY * halos[rows, 6].astype(np.float64) ** 3
        x, y, z = position = halos[rows, :3].astype(np.float64).T
        if name in ("lon", "lat"):
            return np.degrees(np.arctan2(y, x) if name == "lon" else np.arctan2(z, np.hypot(x, y)))
        distance = np.linalg.norm(position, axis=0)
        if name == "vrad":
            return np.sum(position * halos[rows, 3:6].T, axis=0) / distance
        return _redshift(distance)

    names = ["lon", "lat", "M200m", "z", "vrad"]
    return Columns(path, names, count, read, {"lon": "deg", "lat": "deg"})


def _redshift(distance: Array) -> Array:
    edges = np.linspace(0, 10, 10_001)
    hubble = 100 * _H * np.sqrt(_OMEGA_M * (1 + (edges[1:] + edges[:-1]) / 2) ** 3 + 1 - _OMEGA_M)
    distances = np.cumsum(_LIGHT_SPEED_KM * np.diff(edges) / hubble)
    return np.interp(distance, np.append(0, distances), edges)
