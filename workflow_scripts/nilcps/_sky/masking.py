"""What a mask does to a map, and the cure for what it leaks from E into B.

Maps and fields have one row for T, or two for polarisation. Every step is linear in the sky.
"""

import math
from collections.abc import Callable

import numpy as np

from nilcps._sphere import healpix
from nilcps._sphere.frames import rotated
from nilcps._sphere.harmonics import filtered, lmax_of, support, with_lmax
from nilcps._sphere.sampled import Map, Pixelisation, distances_to, grid_and_rotation
from nilcps._types import Array, BoolArray

E, B = 0, 1
# Beyond this many of its σ, a beam is taken to reach nothing. A Gaussian is then below 1e-7.
_BEAM_REACH = 5.7
_NEGLIGIBLE_BEAM = 1e-10


def masked_fields(sky: Map, mask: Map | None, lmax: int, averaged: bool = False) -> Array:
    """Mask a map at its own resolution, and analyse it as far as its pixels allow.

    ``averaged`` removes the pixel window. B comes without what leaks into it from E.
    """
    # Rotations cost more than transforms, so all is done in the map's own frame.
    pixels, (grid, rotation) = np.atleast_2d(sky.values), grid_and_rotation(sky.pixelisation)
    analyse = grid.analyse_averages if averaged else grid.analyse
    reach = min(lmax, grid.lmax)
    if mask is None:
        return with_lmax(rotated(analyse(pixels, reach), rotation), lmax)
    window = mask.on(sky.pixelisation)
    fields = analyse(window * pixels, reach)
    if len(pixels) == 2 and window.min() < window.max():

        def cut_and_keep_e(stokes: Array) -> Array:
            return e_part(grid.analyse((window > 0) * stokes, reach), grid)

        fields[B] -= analyse(window * leaking_e(pixels, window, cut_and_keep_e), reach)[B]
    return with_lmax(rotated(fields, rotation), lmax)


def e_part(fields: Array, pixelisation: Pixelisation) -> Array:
    """Q and U of the E alone."""
    return pixelisation.synthesise(fields * [[1], [0]])


def leaking_e(stokes: Array, window: Array, cut_and_keep_e: Callable[[Array], Array]) -> Array:
    """Q and U of a pure E sky that leaks through the window as this one does.

    Let A cut the sky and keep its E. The modes that leak at a sharp edge are those that A halves,
    so twice A of the sky restores them. An apodised window also leaks the modes that A keeps
    whole, and 3A − 2A² restores both kinds.
    """
    once = cut_and_keep_e(stokes)
    if np.all(window[window > 0] == window.max()):
        return 2 * once
    return 3 * once - 2 * cut_and_keep_e(once)


def through_beam(sky: Map, beam: Array, kept: BoolArray) -> Map:
    """The map through a beam, valid in the ``kept`` pixels."""
    pixels, (pixelisation, _) = np.atleast_2d(sky.values), grid_and_rotation(sky.pixelisation)
    # What the pixels do not resolve gets the beam's last value, so that nothing rings at the cut.
    change = beam - beam[-1]
    change = support(np.where(np.abs(change) > _NEGLIGIBLE_BEAM, change, 0))
    lmax = max(len(change) - 1, 2)
    fields = pixelisation.analyse(pixels, lmax)
    left = np.linalg.norm(pixels - pixelisation.synthesise(fields))
    if left > healpix.BAND_LIMITED * np.linalg.norm(pixels):
        # A transform would spread a bright source further than the beam does, and a fit further
        # than a plain sum.
        near = distances_to(kept, pixelisation, _BEAM_REACH * _width(beam))
        pixels = pixels * np.isfinite(near)
        fields = pixelisation.analyse(kept * pixels, lmax)
        fields += pixelisation.integrate(~kept * pixels, lmax)
    smooth = pixelisation.synthesise(with_lmax(filtered(fields, change), lmax_of(fields)))
    return Map(beam[-1] * pixels + smooth, sky.pixelisation)


def _width(beam: Array) -> float:
    """σ in radians of the widest Gaussian that the beam follows down to half its height."""
    ell = np.arange(2, len(beam))
    ratio = np.clip(beam[2:] / beam[0], 1e-300, 1)
    usable = (ratio > 0.5) | (ell == 2)
    return math.sqrt(np.max(-2 * np.log(ratio[usable]) / (ell * (ell + 1))[usable]))
