"""Needlet filters h⁽ⁿ⁾_ℓ, with shape (scale, ℓ) and Σ_n h² = 1."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from nilcps._errors import InputError
from nilcps._sky.beams import gaussian_beam
from nilcps._types import Array, BoolArray

# Filters written to six digits still pass.
_UNITY_TOLERANCE = 1e-5
# A Mexican needlet that peaks this many times beyond lmax adds under 1e-7 below it.
_MEXICAN_REACH = 100
_BUMP_NODES = 64
NARROWEST, WIDEST = 1.05, 10
"""Of the ratio between the peaks of standard and Mexican needlets."""


def gaussian_needlets(fwhm_arcmin: Sequence[float], lmax: int) -> Array:
    """Filters whose squares are the successive differences of 0, B₁², …, B_k², 1.

    Parameters
    ----------
    fwhm_arcmin : sequence of float
        Strictly decreasing widths of the Gaussian beams B, in arcmin.
    lmax : int
        The highest multipole.

    Returns
    -------
    array
        Shape ``(len(fwhm_arcmin) + 1, lmax + 1)``. The squares add up to 1 at each ℓ.

    Examples
    --------
    >>> import nilcps
    >>> nilcps.gaussian_needlets([600, 300], lmax=100).shape
    (3, 101)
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
    peaks : sequence of int
        Strictly increasing multipoles. The first filter is 1 below its peak, and the last is 1
        above its own.
    lmax : int
        The highest multipole.

    Returns
    -------
    array
        Shape ``(len(peaks), lmax + 1)``. The squares add up to 1 at each ℓ.

    Examples
    --------
    >>> import nilcps
    >>> nilcps.cosine_needlets([0, 50, 100], lmax=100)[:, 25].round(3)
    array([0.707, 0.707, 0.   ])
    """
    if len(peaks) == 0 or np.any(np.diff([-1, *peaks]) <= 0):
        raise InputError(f"peaks: {list(peaks)} must be multipoles in strictly increasing order.")
    ramps = [np.interp(np.arange(lmax + 1), peaks, unit) for unit in np.eye(len(peaks))]
    return np.sin(math.pi / 2 * np.array(ramps))


def standard_needlets(width: float, lmax: int) -> Array:
    """The filters of Marinucci et al. (2008). Band j = 0, 1, … peaks at ℓ = ``width``ʲ.

    Each ends at its neighbours' peaks. The first also holds the monopole.

    Parameters
    ----------
    width : float
        The ratio of neighbouring peaks, often called B. It is from 1.05 to 10.
    lmax : int
        The highest multipole.

    Returns
    -------
    array
        Shape (scale, lmax + 1). The squares add up to 1 at each ℓ.

    Examples
    --------
    >>> import nilcps
    >>> nilcps.standard_needlets(2, lmax=16).argmax(axis=1)
    array([ 0,  2,  4,  8, 16])
    """
    _check_width(width, lmax)
    peaks = width ** np.arange(_bands_to(lmax, width) + 1)
    rise = np.clip((np.arange(lmax + 1) / peaks[:, None] - 1) / (width - 1), 0, 1)
    # What the bands up to j pass falls between its peak and the next, as a smooth bump's integral.
    nodes, shares = np.polynomial.legendre.leggauss(_BUMP_NODES)
    points = (1 - rise)[..., None] * (nodes + 1) - 1
    passed = (1 - rise) * (np.exp(-1 / np.maximum(1 - points**2, 1e-300)) @ shares)
    return np.sqrt(np.clip(np.diff(passed / passed[0, 0], axis=0, prepend=0), 0, None))


def mexican_needlets(width: float, lmax: int) -> Array:
    """Filters u exp(−u), with u = ℓ(ℓ+1) / ``width``²ʲ and j = 1, 2, …, scaled to Σ h² = 1.

    The first also holds the monopole, and the last all bands that peak beyond ``lmax``.

    Parameters
    ----------
    width : float
        The ratio of neighbouring peaks, often called B. It is from 1.05 to 10.
    lmax : int
        The highest multipole.

    Returns
    -------
    array
        Shape (scale, lmax + 1). The squares add up to 1 at each ℓ.

    Examples
    --------
    >>> import nilcps
    >>> nilcps.mexican_needlets(2, lmax=64).shape
    (6, 65)
    """
    _check_width(width, lmax)
    ell = np.arange(lmax + 1)
    peaks = width ** np.arange(1, _bands_to(_MEXICAN_REACH * lmax, width) + 1)
    u = ell * (ell + 1) / peaks[:, None] ** 2
    filters = u * np.exp(-u)
    filters[0, 0] = 1
    filters /= np.linalg.norm(filters, axis=0)
    return merge_needlets(filters, [*range(_bands_to(lmax, width)), len(filters)])


def _check_width(width: float, lmax: int) -> None:
    if not NARROWEST <= width <= WIDEST:
        raise InputError(f"width: give a ratio from {NARROWEST} to {WIDEST}, not {width}.")
    if lmax < 2:
        raise InputError(f"lmax: give at least 2, not {lmax}.")


def _bands_to(ell: float, width: float) -> int:
    """The first j with ``width``ʲ ≥ ``ell``."""
    return math.ceil(math.log(ell) / math.log(width) - 1e-12)


def merge_needlets(filters: ArrayLike, edges: Sequence[int]) -> Array:
    """Add neighbouring filters in quadrature, so that each scale holds more modes.

    Parameters
    ----------
    filters : array_like
        Shape (scale, lmax + 1).
    edges : sequence of int
        Rising numbers of filters, from 0. Those before each edge become one. Those from the last
        edge on stay apart.

    Returns
    -------
    array
        Shape (scale, lmax + 1), with fewer scales.

    Examples
    --------
    >>> import nilcps
    >>> filters = nilcps.standard_needlets(2, lmax=64)
    >>> len(filters), len(nilcps.merge_needlets(filters, [4]))
    (7, 4)
    """
    bands = np.asarray(filters, dtype=np.float64)
    if bands.ndim != 2:
        raise InputError("filters: give an array of shape (scale, lmax + 1).")
    if len(edges) == 0 or np.any(np.diff([-1, *edges]) <= 0):
        raise InputError(f"edges: {list(edges)} must be numbers of filters in rising order.")
    starts = {0, *(edge for edge in edges if edge < len(bands)), *range(edges[-1], len(bands))}
    return np.sqrt(np.add.reduceat(bands**2, sorted(starts), axis=0))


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
                "Remove or merge that scale, or raise lmax."
            )
    # Cut tails and rounded files must not cost the signal its unit response.
    return cut / np.sqrt(np.sum(cut**2, axis=0))


def overlaps(first: Array, second: Array) -> BoolArray:
    """Whether scale n of ``first`` and scale m of ``second`` share a multipole."""
    return np.abs(first) @ np.abs(second).T > 0


def flat_top(low: int, high: int, lmax: int) -> Array:
    """1 from ``low`` to ``high`` − 1, and down to 0 over half that width on either side."""
    ell = np.arange(lmax + 1)
    beyond = np.maximum(low - ell, ell - (high - 1)) / ((high - low) / 2 + 1)
    return np.where(beyond < 1, np.cos(np.pi / 2 * np.clip(beyond, 0, 1)) ** 2, 0)
