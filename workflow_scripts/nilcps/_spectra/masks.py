"""The analysis mask: its product with a map, and the bins that it allows."""

import math

import numpy as np

from nilcps._sphere import healpix
from nilcps._sphere.cut import Cut
from nilcps._sphere.harmonics import cross_spectra, filtered, lmax_of, power
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.legendre import Correlator
from nilcps._types import Array

# From here on, a plain sum over pixels gives bandpowers to 1e-4, and iterations are left out.
_FINE_NSIDE = 512
# Bins are resolved while the mask overlaps itself this much at the angle that their width probes.
_LEAST_OVERLAP = 0.1
# A step between neighbouring pixels that makes a mask sharp.
_SHARP_STEP = 0.9


def is_sharp(mask: Array) -> bool:
    rim = Healpix(healpix.nside_of(mask)).rim(mask > 0)
    return bool(np.any(mask[rim] > _SHARP_STEP * mask.max()))


def analysed(pixels: Array, lmax: int) -> Array:
    """As healpy and NaMaster do. Unlike least squares it is linear to rounding."""
    iterations = healpix.HEALPY_ITERATIONS if healpix.nside_of(pixels) < _FINE_NSIDE else 0
    return healpix.iterated(pixels[None], lmax, iterations)[0]


def times_mask(alm: Array, mask: Array | None) -> Array:
    """Each row of a_ℓm, multiplied by a HEALPix mask, as a scalar."""
    if mask is None:
        return alm
    result, cut = np.zeros_like(alm), Cut.of(mask)
    for index in map(tuple, np.argwhere(alm.any(axis=-1))):
        row = alm[index][None]
        if healpix.nside_of(mask) < _FINE_NSIDE:
            result[index] = analysed(mask * cut.synthesise(row)[0], lmax_of(row))
        else:
            result[index] = cut.symmetric_times(row)[0]
    return result


def pattern_spectra(window: Array, field: Array, lmax: int) -> Array:
    """Between the squared window and the density of its edges, whose mean is 1."""
    sharp = filtered(field, (np.arange(lmax + 1) > lmax // 2).astype(np.float64))
    edges = healpix.to_map(sharp, healpix.nside_of(window)) ** 2
    density = healpix.iterated(edges[None] / (edges.mean() or 1), lmax, 0)[0]
    alm = np.array([analysed(window**2, lmax), density])
    return cross_spectra(alm, alm)


def narrowest_bin(mask: Array) -> int:
    """Bins of width Δℓ probe angles up to π / Δℓ, at which the mask must still have pairs."""
    lmax = 2 * healpix.nside_of(mask)
    correlator = Correlator(4 * lmax, lmax)
    overlap = correlator.correlation(power(healpix.iterated(mask[None], lmax, 0)[0]))
    lost = np.flatnonzero(overlap < _LEAST_OVERLAP * overlap[0])
    # The nodes are even in angle, from pole to pole.
    return math.ceil(len(overlap) / (lost[0] + 0.5)) if len(lost) else 1
