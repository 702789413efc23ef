"""Needlet filters h⁽ⁿ⁾_ℓ, with shape (scale, ℓ) and Σ_n h² = 1."""

import math
from collections.abc import Sequence

import numpy as np

from nilcps._errors import InputError
from nilcps._sky.beams import gaussian_beam
from nilcps._types import Array, BoolArray

# Filters written to six digits still pass.
_UNITY_TOLERANCE = 1e-5
# A Mexican needlet that peaks this many times beyond lmax adds under 1e-7 below it.
_MEXICAN_REACH = 100
_BUMP_NODES = 64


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


def standard_needlets(width: float, lmax: int) -> Array:
    """The filters of Marinucci et al. (2008). Band j = 0, 1, … peaks at ℓ = ``width``ʲ.

    Each ends at its neighbours' peaks. The first also holds the monopole.
    """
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
    """
    ell = np.arange(lmax + 1)
    peaks = width ** np.arange(1, _bands_to(_MEXICAN_REACH * lmax, width) + 1)
    u = ell * (ell + 1) / peaks[:, None] ** 2
    filters = u * np.exp(-u)
    filters[0, 0] = 1
    filters /= np.linalg.norm(filters, axis=0)
    return merged(filters, [*range(_bands_to(lmax, width)), len(filters)])


def _bands_to(ell: float, width: float) -> int:
    """The first j with ``width``ʲ ≥ ``ell``."""
    return math.ceil(math.log(ell) / math.log(width) - 1e-12)


def merged(filters: Array, edges: Sequence[int]) -> Array:
    """One filter from the bands before each of ``edges``, in quadrature. Later bands stay apart."""
    starts = {0, *(edge for edge in edges if edge < len(filters)), *range(edges[-1], len(filters))}
    return np.sqrt(np.add.reduceat(filters**2, sorted(starts), axis=0))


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
