"""The analysis mask: its product with a map, and the bins that it allows."""

import math

import numpy as np

from nilcps._sphere import healpix, ring_modes
from nilcps._sphere.harmonics import alm_size, cross_spectra, filtered, lmax_of, power, with_lmax
from nilcps._sphere.healpix_map import FINE_NSIDE, HealpixMap
from nilcps._sphere.legendre import Correlator
from nilcps._sphere.partial_healpix import PartialHealpix
from nilcps._types import Array

# Bins are resolved while the mask overlaps itself this much at the angle that their width probes.
_LEAST_OVERLAP = 0.1
# A step between neighbouring pixels that makes a mask sharp.
_SHARP_STEP = 0.9


def is_sharp(mask: HealpixMap) -> bool:
    rim = mask.pixelisation.rim(mask.values > 0)
    return bool(np.any(mask.values[rim] > _SHARP_STEP * mask.values.max()))


def analysed(image: HealpixMap, lmax: int) -> Array:
    """As healpy and NaMaster do. Unlike least squares it is linear to rounding."""
    if image.nside < FINE_NSIDE:
        return healpix.iterated(image.values[None], lmax, healpix.HEALPY_ITERATIONS)[0]
    return image.pixelisation.integrate(image.values[None], lmax)[0]


def alm_and_power(mask: HealpixMap, lmax: int, reach: int) -> tuple[Array, Array]:
    """Its a_ℓm up to ``lmax``, and its spectrum up to ``reach``."""
    if isinstance(pixels := mask.pixelisation, PartialHealpix):
        modes, (alm,) = pixels.modes(mask.values[None], reach), np.zeros((1, 1, alm_size(lmax)))
        return alm[0], ring_modes.power_from_rings(modes, pixels.colatitudes, reach, alm)
    alm = analysed(mask, reach)
    return with_lmax(alm, lmax).copy(), power(alm)


def times_mask(alm: Array, mask: HealpixMap | None) -> Array:
    """Each row of a_ℓm, multiplied by a mask, as a scalar."""
    if mask is None:
        return alm
    result, cut = np.zeros(alm.shape), mask.own_cut
    for index in map(tuple, np.argwhere(alm.any(axis=-1))):
        row = alm[index][None]
        result[index] = analysed(
            mask.with_values(mask.values * cut.synthesise(row)[0]), lmax_of(row)
        )
    return result


def pattern_spectra(window: HealpixMap, alm: Array, lmax: int) -> Array:
    """Between the squared window and the density of its edges, whose mean is 1."""
    sharp = filtered(alm, (np.arange(lmax + 1) > lmax // 2).astype(np.float64))
    edges = window.with_values(window.pixelisation.synthesise(sharp[None])[0] ** 2)
    del sharp
    patterns = np.empty((2, alm_size(lmax)))
    patterns[0] = analysed(window**2, lmax)
    patterns[1] = edges.pixelisation.integrate(edges.values[None] / (edges.mean() or 1), lmax)[0]
    return cross_spectra(patterns, patterns)


def narrowest_bin(mask: Array) -> int:
    """Bins of width Δℓ probe angles up to π / Δℓ, at which the mask must still have pairs."""
    lmax = 2 * healpix.nside_of(mask)
    correlator = Correlator(4 * lmax, lmax)
    overlap = correlator.correlation(power(healpix.iterated(mask[None], lmax, 0)[0]))
    lost = np.flatnonzero(overlap < _LEAST_OVERLAP * overlap[0])
    # The nodes are even in angle, from pole to pole.
    return math.ceil(len(overlap) / (lost[0] + 0.5)) if len(lost) else 1
