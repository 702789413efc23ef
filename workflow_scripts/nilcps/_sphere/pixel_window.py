"""The window function of HEALPix pixels. healpy would download its tables."""

from functools import cache, lru_cache

import ducc0
import numpy as np

from nilcps._types import Array

# Finer pixels have the same shapes, so their window depends on ℓ / nside alone.
_REFERENCE_NSIDE = 16
_SEPARATIONS = 2048


@lru_cache(maxsize=8)
def pixel_window(nside: int, lmax: int) -> Array:
    """w_ℓ, where w_ℓ² is the mean of P_ℓ(cos θ) over the pairs of points in one pixel."""
    from scipy.special import j0

    reference = nside if nside in (1, 2, 4, 8) else _REFERENCE_NSIDE
    ell = np.arange(lmax + 1)
    wavenumber = np.sqrt(ell * (ell + 1)) * reference / nside
    coarse, fine = (
        j0(np.outer(wavenumber, angles)) @ shares
        for angles, shares in (_separations(reference, side) for side in (4, 8))
    )
    # The error of a regular sample falls as the square of its step.
    window = np.sqrt((4 * fine - coarse) / 3)
    window.flags.writeable = False
    return window


@cache
def _separations(nside: int, side: int) -> tuple[Array, Array]:
    """The distribution of angles between ``side``² points in a pixel."""
    # One polar face counts twice, and one equatorial face once.
    faces = np.array([0, 0, 4])[:, None] * (nside * side) ** 2
    points = ducc0.healpix.Healpix_Base(nside * side, "NEST").pix2vec(
        faces + np.arange((nside * side) ** 2)
    )
    points = points.reshape(-1, side**2, 3)
    angles = np.arccos(np.clip(points @ points.swapaxes(1, 2), -1, 1)).ravel()
    which = (angles / angles.max() * _SEPARATIONS).astype(np.intp)
    counts = np.bincount(which)
    return np.bincount(which, angles) / np.maximum(counts, 1), counts / len(angles)
