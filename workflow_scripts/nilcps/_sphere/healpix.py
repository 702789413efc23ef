"""Transforms between fields and HEALPix maps in RING order."""

import logging
import math

import ducc0
import numpy as np

from nilcps._sphere.grid import ALL_THREADS
from nilcps._sphere.harmonics import from_alm, lmax_of, to_alm
from nilcps._types import Array

# A hundred times closer than the three iterations of healpy, for about the same work.
_LEAST_SQUARES_TOLERANCE = 1e-8
_MAX_ITERATIONS = 200
# HEALPix marks missing pixels with −1.6375e30, which float32 files round.
_UNSEEN_BELOW = -1e30
_STOPPED_AT_MAX_ITERATIONS = 7

_log = logging.getLogger(__name__)


def nside_of(pixels: Array) -> int:
    return math.isqrt(pixels.shape[-1] // 12)


def missing_as_nan(pixels: Array) -> Array:
    return np.where(np.isfinite(pixels) & (pixels > _UNSEEN_BELOW), pixels, np.nan)


def highest_lmax(nside: int) -> int:
    return 3 * nside - 1


def lowest_nside(lmax: int) -> int:
    """The smallest power of two whose maps hold multipoles up to ``lmax``."""
    return 1 << (math.ceil((lmax + 1) / 3) - 1).bit_length()


def _pixelisation(nside: int) -> ducc0.healpix.Healpix_Base:
    return ducc0.healpix.Healpix_Base(nside, "RING")


def to_map(field: Array, nside: int) -> Array:
    return ducc0.sht.synthesis(
        alm=to_alm(field)[None],
        lmax=lmax_of(field),
        spin=0,
        nthreads=ALL_THREADS,
        **_pixelisation(nside).sht_info(),
    )[0]


def from_map(pixels: Array, lmax: int) -> Array:
    """The field up to ``lmax`` that fits a map best in least squares, at the map's own nside."""
    nside = nside_of(pixels)
    alm, stop, *_ = ducc0.sht.pseudo_analysis(
        map=np.asarray(pixels, dtype=np.float64)[None],
        lmax=lmax,
        spin=0,
        maxiter=_MAX_ITERATIONS,
        epsilon=_LEAST_SQUARES_TOLERANCE,
        nthreads=ALL_THREADS,
        **_pixelisation(nside).sht_info(),
    )
    if stop == _STOPPED_AT_MAX_ITERATIONS:
        _log.warning(
            "a map of nside %d barely determines multipoles up to %d; lmax ≤ %d is safe",
            nside,
            lmax,
            5 * nside // 2,
        )
    return from_alm(alm[0])


def sample(pixels: Array, directions: Array) -> Array:
    """The values of the pixels that contain ``directions``, (θ, φ) on the last axis."""
    return pixels[_pixelisation(nside_of(pixels)).ang2pix(directions, nthreads=ALL_THREADS)]


def centres(nside: int) -> Array:
    """(θ, φ) of every pixel."""
    return _pixelisation(nside).pix2ang(np.arange(12 * nside**2), nthreads=ALL_THREADS)


def regrid(pixels: Array, nside: int) -> Array:
    """A mask or label map at another nside: repeated if finer, averaged if coarser.

    Not for sky maps, which this would alias.
    """
    if nside == nside_of(pixels):
        return pixels
    if nside > nside_of(pixels):
        return sample(pixels, centres(nside))
    parents = _pixelisation(nside).ang2pix(centres(nside_of(pixels)), nthreads=ALL_THREADS)
    return np.bincount(parents, weights=pixels) / np.bincount(parents)
