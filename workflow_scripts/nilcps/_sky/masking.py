"""What a mask does to a map, and the correction of its E-to-B leakage.

Maps and a_ℓm have one row for T, or two for polarisation. Every step is linear in the sky.
"""

import math
from collections.abc import Callable

import numpy as np

from nilcps._sphere import healpix
from nilcps._sphere.car import Car
from nilcps._sphere.cut import Cut
from nilcps._sphere.frames import rotated
from nilcps._sphere.harmonics import filtered, lmax_of, support, with_lmax
from nilcps._sphere.sampled import Map, distances_to, grid_and_rotation
from nilcps._types import Array, BoolArray

Times = Callable[[Cut, Array], Array]
"""`Cut.times`, or what stands for it."""

E, B = 0, 1
# Beyond this many of its σ, a beam is taken to reach nothing. A Gaussian is then below 1e-7.
_BEAM_REACH = 5.7
_NEGLIGIBLE_BEAM = 1e-10


def masked_alm(sky: Map, mask: Map | None, lmax: int, averaged: bool = False) -> Array:
    """Mask a map at its own resolution, and analyse it as far as its pixels allow.

    ``averaged`` removes the pixel window. B comes without what leaks into it from E.
    """
    # Rotations cost more than transforms, so all is done in the map's own frame.
    pixels, (grid, rotation) = np.atleast_2d(sky.values), grid_and_rotation(sky.pixelisation)
    reach = min(lmax, grid.lmax)
    if mask is None:
        alm = (grid.analyse_averages if averaged else grid.analyse)(pixels, reach)
    else:
        alm = _masked(pixels, mask.cut(sky.pixelisation), reach, averaged)
    return with_lmax(rotated(alm, rotation), lmax)


def _masked(pixels: Array, cut: Cut, lmax: int, averaged: bool) -> Array:
    # The window of CAR pixels is no function of ℓ, so it is removed in pixels.
    in_pixels = averaged and isinstance(cut.grid, Car)
    analyse = cut.grid.analyse_averages if in_pixels else cut.alm_of
    alm = analyse(cut.window * pixels, lmax)
    if len(pixels) == 2 and not cut.is_flat:
        is_known = cut.is_binary and not in_pixels
        kept = alm / cut.height if is_known else cut.support.analyse(pixels, lmax)
        leaking = cut.synthesise(as_e(leaking_e(kept[E], cut)))
        leaking *= cut.window
        alm[B] -= analyse(leaking, lmax)[B]
    return filtered(alm, 1 / cut.grid.window(lmax)) if averaged and not in_pixels else alm


def as_e(alm: Array) -> Array:
    """E and B of a pure E sky."""
    return np.array([alm, np.zeros_like(alm)])


def leaking_e(kept: Array, cut: Cut, times: Times = Cut.times) -> Array:
    """A pure E sky that leaks through the window as the sky does that has ``kept`` as its A.

    Let A cut the sky and keep its E. The modes that leak at a sharp edge are those that A halves,
    so twice A of the sky restores them. An apodised window also leaks the modes that A keeps
    whole, and 3A − 2A² restores both kinds.
    """
    return 2 * kept if cut.is_binary else 3 * kept - 2 * times(cut.support, as_e(kept))[E]


def through_beam(sky: Map, beam: Array, kept: BoolArray) -> Map:
    """The map through a beam, valid in the ``kept`` pixels."""
    pixels, (pixelisation, _) = np.atleast_2d(sky.values), grid_and_rotation(sky.pixelisation)
    # What the pixels do not resolve gets the beam's last value, so that nothing rings at the cut.
    change = beam - beam[-1]
    change = support(np.where(np.abs(change) > _NEGLIGIBLE_BEAM, change, 0))
    lmax = max(len(change) - 1, 2)
    alm = pixelisation.analyse(pixels, lmax)
    left = np.linalg.norm(pixels - pixelisation.synthesise(alm))
    if left > healpix.BAND_LIMITED * np.linalg.norm(pixels):
        # A transform would spread a bright source further than the beam does, and a fit further
        # than a plain sum.
        near = distances_to(kept, pixelisation, _BEAM_REACH * _width(beam))
        pixels = pixels * np.isfinite(near)
        alm = pixelisation.analyse(kept * pixels, lmax)
        alm += pixelisation.integrate(~kept * pixels, lmax)
    smooth = pixelisation.synthesise(with_lmax(filtered(alm, change), lmax_of(alm)))
    return Map(beam[-1] * pixels + smooth, sky.pixelisation)


def _width(beam: Array) -> float:
    """σ in radians of the widest Gaussian that the beam follows down to half its height."""
    ell = np.arange(2, len(beam))
    ratio = np.clip(beam[2:] / beam[0], 1e-300, 1)
    usable = (ratio > 0.5) | (ell == 2)
    return math.sqrt(np.max(-2 * np.log(ratio[usable]) / (ell * (ell + 1))[usable]))
