"""Least squares on a HEALPix map in three to five transforms, where a general solver takes ten.

Up to ℓ = 2 nside, a plain sum over pixels errs almost only near the poles, where only low m have
any amplitude. So each pass solves the normal equations of those m, at a small part of a
transform's cost, and takes the others as they are.
"""

import ducc0
import numpy as np

from nilcps._sphere import transforms
from nilcps._sphere.harmonics import FULL_SKY
from nilcps._types import Array, ComplexArray

_LOW_M = 48
_LOW_M_ITERATIONS = 3
_MOST_PASSES = 6
# The next correction is predicted from the last two, and may be this much larger.
_SAFETY = 10


def fit(rows: Array, rings: transforms.Rings, lmax: int, tolerance: float) -> Array | None:
    """The fields, or None if they do not converge to this fraction of their rms."""
    area = FULL_SKY / rows.shape[-1]
    alm = np.zeros((len(rows), (lmax + 1) * (lmax + 2) // 2), dtype=np.complex128)
    left, last = rows, 0.0
    for _ in range(_MOST_PASSES):
        step = transforms.tallied(ducc0.sht.adjoint_synthesis, len(rows), lmax, map=left, **rings)
        step *= area
        _solve_low_m(step, rings, area, lmax)
        alm += step
        size = float(np.linalg.norm(step))
        if _SAFETY * size**2 <= tolerance * last * np.linalg.norm(alm):
            return transforms.as_fields(alm)
        left = transforms.tallied(ducc0.sht.synthesis, len(rows), lmax, alm=alm, **rings)
        left, last = np.subtract(rows, left, out=left), size
    return None


def _solve_low_m(alm: ComplexArray, rings: transforms.Rings, area: float, lmax: int) -> None:
    """In place. Rings too long to alias these m are replaced by shorter ones of the same area."""
    lengths = np.minimum(rings["nphi"], np.uint64(ducc0.fft.good_size(2 * _LOW_M + 1, True)))
    options = {
        **rings,
        "nphi": lengths,
        "ringstart": np.cumsum(lengths) - lengths,
        "lmax": lmax,
        "mmax": _LOW_M,
        "spin": transforms.SPIN * (len(alm) - 1),
        "nthreads": transforms.ALL_THREADS,
    }
    areas = area * rings["nphi"] / lengths
    low = alm[:, : (_LOW_M + 1) * (2 * lmax + 2 - _LOW_M) // 2]
    target = low.copy()
    for _ in range(_LOW_M_ITERATIONS):
        pixels = ducc0.sht.synthesis(alm=low, **options)
        low += target - ducc0.sht.adjoint_synthesis(map=pixels, ringfactor=areas, **options)
