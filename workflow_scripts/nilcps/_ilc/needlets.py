"""Needlet filters h⁽ⁿ⁾_ℓ, with shape (scale, ℓ) and Σ_n h² = 1."""

import math
from collections.abc import Sequence

import numpy as np

from nilcps._errors import InputError
from nilcps._sky.beams import gaussian_beam
from nilcps._types import Array, BoolArray

# Filters written to six digits still pass.
_UNITY_TOLERANCE = 1e-5


def gaussian_needlets(fwhm_arcmin: Sequence[float], lmax: int) -> Array:
    """Filters whose squares are the successive differences of 0, B₁², …, B_k², 1.

    Parameters
    ----------
    fwhm_arcmin
        Strictly decreasing widths of the Gaussian beams B.
    lmax
        The highest multipole.

    Returns
    -------
    Shape ``(len(fwhm_arcmin) + 1, lmax + 1)``.
    """
    if np.any(np.diff([*fwhm_arcmin, 0]) >= 0):
        raise InputError(
            f"fwhm_arcmin: {list(fwhm_arcmin)} must be positive and strictly decreasing."
        )
    squares = [gaussian_beam(fwhm, lmax) ** 2 for fwhm in fwhm_arcmin]
    return np.sqrt(np.diff([np.zeros(lmax + 1), *squares, np.ones(lmax + 1)], axis=0))


def cosine_needlets(peaks: Sequence[int], lmax: int) -> Array:
    """Filters that are quarter-period cosines between neighbouring peaks.

    Parameters
    ----------
    peaks
        Strictly increasing multipoles. The first filter is 1 below its peak, and the last is 1
        above its own.
    lmax
        The highest multipole.

    Returns
    -------
    Shape ``(len(peaks), lmax + 1)``.
    """
    if len(peaks) == 0 or np.any(np.diff([-1, *peaks]) <= 0):
        raise InputError(f"peaks: {list(peaks)} must be multipoles in strictly increasing order.")
    ramps = [np.interp(np.arange(lmax + 1), peaks, unit) for unit in np.eye(len(peaks))]
    return np.sin(math.pi / 2 * np.array(ramps))


def harmonic_bins(width: int, lmax: int, as_pyilc: bool = False) -> Array:
    """Top hats of ``width`` multipoles from ℓ = 0. The last one takes the remainder.

    pyilc joins the last two where the width divides lmax + 1.
    """
    count = max((lmax if as_pyilc else lmax + 1) // width, 1)
    which = np.minimum(np.arange(lmax + 1) // width, count - 1)
    return (which == np.arange(count)[:, None]).astype(np.float64)


def checked_filters(filters: Array, tail_tolerance: float, source: str) -> Array:
    """Check Σ h² = 1, and zero the values below the tolerance so that each scale ends."""
    total = np.sum(filters**2, axis=0)
    worst = int(np.argmax(np.abs(total - 1)))
    if not abs(total[worst] - 1) <= _UNITY_TOLERANCE:
        raise InputError(
            f"{source}: the squares of the filters must sum to 1, but give {total[worst]:.6g} at "
            f"ℓ = {worst}. Divide each filter by the square root of that sum."
        )
    cut = np.where(np.abs(filters) < tail_tolerance, 0, filters)
    for scale, window in enumerate(cut):
        if not window.any():
            raise InputError(
                f"{source}: scale {scale} is zero up to lmax = {len(window) - 1}. "
                "Remove that scale or raise lmax."
            )
    # Cut tails and rounded files must not cost the signal its unit response.
    return cut / np.sqrt(np.sum(cut**2, axis=0))


def overlaps(first: Array, second: Array) -> BoolArray:
    """Whether scale n of ``first`` and scale m of ``second`` share a multipole."""
    return np.abs(first) @ np.abs(second).T > 0
