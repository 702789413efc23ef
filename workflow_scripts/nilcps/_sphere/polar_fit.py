"""Least squares on a HEALPix map for little more than one transform, where a solver takes ten.

Up to ℓ = 2 nside, a sum over pixels errs only near the poles and at the edges of the polar caps. So
the normal matrix is 1 + D, where D is that sum less an exact one, on a few rings at those places.
Only low m need more than one pass, and they are solved at a small part of even that cost.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import ducc0
import numpy as np

from nilcps._sphere import transforms
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import FULL_SKY, complex_lmax
from nilcps._types import Array, ComplexArray

# The m that are solved apart in a fit, and in a mended sum.
_LOW_M, _MENDED_M = 48, 16
_LOW_M_ITERATIONS = 3
_MOST_PASSES = 6
# The next correction is predicted from the last two, and may be this much larger.
_SAFETY = 10
# In units of 1 / nside: how far from a pole the rings alias, and the σ of the window's edges.
_POLAR_REACH, _EDGE = 56, 2.2
# The edges lie this many σ beyond those places, and widen a product's band by this many nside.
_CLEARANCE, _EDGE_BAND = 4.5, 3
_FAINTEST_WINDOW = 1e-10


@dataclass(frozen=True)
class _Defect:
    """D, up to ``mmax``."""

    rings: transforms.Rings
    areas: Array
    """Of one pixel of each ring: positive for HEALPix, and negative for the exact grid."""
    mmax: int

    def __call__(self, complex_alm: ComplexArray, lmax: int) -> ComplexArray:
        spin = transforms.SPIN * (len(complex_alm) - 1)
        options = {"lmax": lmax, "mmax": self.mmax, "spin": spin, **self.rings}
        pixels = ducc0.sht.synthesis(alm=complex_alm, nthreads=transforms.ALL_THREADS, **options)
        return ducc0.sht.adjoint_synthesis(
            map=pixels, ringfactor=self.areas, nthreads=transforms.ALL_THREADS, **options
        )


@lru_cache(maxsize=4)
def _defect(nside: int, lmax: int, mmax: int) -> _Defect:
    base, exact = ducc0.healpix.Healpix_Base(nside, "RING"), Grid(2 * lmax + _EDGE_BAND * nside)
    rings = {key: np.append(values, exact.rings[key]) for key, values in base.sht_info().items()}
    areas = np.append(np.full(4 * nside - 1, FULL_SKY / base.npix()), -exact.pixel_areas)
    # Ring n has 4n pixels, so those beyond n = mmax / 2 do not alias these m.
    reach = min(mmax / 2, _POLAR_REACH)
    window = _window(np.minimum(rings["theta"], math.pi - rings["theta"]), nside, reach)
    # Rings too long to alias these m are replaced by shorter ones of the same area.
    lengths = np.minimum(rings["nphi"], np.uint64(ducc0.fft.good_size(2 * mmax + 1, True)))
    areas *= window * rings["nphi"] / lengths
    kept = window > _FAINTEST_WINDOW
    lengths = lengths[kept]
    packed = {"nphi": lengths, "ringstart": np.cumsum(lengths) - lengths}
    return _Defect({**transforms.chosen(rings, kept), **packed}, areas[kept], mmax)


def _window(colatitudes: Array, nside: int, polar_reach: float) -> Array:
    """1 where a sum over pixels errs, and so smooth that both sums are exact on its edges."""

    def within(angles: Array, reach: float) -> Array:
        excess = (nside * angles - reach) / _EDGE - _CLEARANCE
        return np.vectorize(math.erfc)(excess / math.sqrt(2)) / 2

    from_cap = colatitudes - math.acos(2 / 3)
    at_pole, at_cap = within(colatitudes, polar_reach), within(from_cap, 0) * within(-from_cap, 0)
    return at_pole + at_cap - at_pole * at_cap


def mended(sums: ComplexArray, nside: int) -> Array:
    """From the plain sums, with the lowest m alone solved. That keeps E out of B at the poles."""
    lmax = complex_lmax(sums)
    if lmax >= transforms.SPIN:
        _solve_low_m(sums, _defect(nside, lmax, min(_MENDED_M, lmax)), lmax)
    return transforms.as_real(sums)


def fit(sums: ComplexArray, nside: int, tolerance: float) -> Array | None:
    """From the plain sums: the a_ℓm, or None if they do not reach this fraction of their rms."""
    lmax, complex_alm = complex_lmax(sums), np.zeros_like(sums)
    step, last = sums.copy(), 0.0
    for _ in range(_MOST_PASSES):
        _solve_low_m(step, _defect(nside, lmax, _LOW_M), lmax)
        complex_alm += step
        size = float(np.linalg.norm(step))
        if _SAFETY * size**2 <= tolerance * last * np.linalg.norm(complex_alm):
            return transforms.as_real(complex_alm)
        step, last = sums - complex_alm - _defect(nside, lmax, lmax)(complex_alm, lmax), size
    return None


def _solve_low_m(complex_alm: ComplexArray, defect: _Defect, lmax: int) -> None:
    """In place."""
    low = complex_alm[:, : (defect.mmax + 1) * (2 * lmax + 2 - defect.mmax) // 2]
    target = low.copy()
    for _ in range(_LOW_M_ITERATIONS):
        np.subtract(target, defect(low, lmax), out=low)
