"""Checks on the arrays that users pass."""

import numpy as np
from numpy.typing import ArrayLike

from nilcps._errors import InputError
from nilcps._setup.instrument import checked_mask
from nilcps._setup.maps import checked_pixels
from nilcps._sphere import healpix
from nilcps._types import Array


def as_maps(name: str, values: ArrayLike) -> Array:
    """HEALPix maps on the last axis, with NaN for missing or masked-array pixels."""
    try:
        pixels = np.ma.filled(np.ma.array(values, dtype=np.float64, copy=True), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of maps with one nside. Give it one.") from None
    if (
        pixels.ndim == 0
        or pixels.size == 0
        or pixels.shape[-1] != 12 * healpix.nside_of(pixels) ** 2
    ):
        raise InputError(
            f"{name} has shape {pixels.shape}. Give HEALPix maps, with 12 nside² pixels each."
        )
    return healpix.missing_as_nan(pixels)


def as_map(name: str, values: ArrayLike) -> Array:
    pixels = as_maps(name, values)
    if pixels.ndim != 1:
        raise InputError(f"{name} has shape {pixels.shape}. Give one HEALPix map.")
    return pixels


def as_mask(name: str, values: ArrayLike | None) -> Array | None:
    return None if values is None else checked_mask(name, as_map(name, values))


def as_sky(name: str, values: ArrayLike, lmax: int, mask: Array | None) -> Array:
    pixels = as_maps(name, values)
    rows = [checked_pixels(name, row, lmax, mask) for row in pixels.reshape(-1, pixels.shape[-1])]
    return np.reshape(rows, pixels.shape)
