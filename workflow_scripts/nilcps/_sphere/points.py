"""Transforms at scattered points. Directions are (θ, φ), with shape (point, 2)."""

import ducc0
import numpy as np

from nilcps._sphere import transforms
from nilcps._sphere.harmonics import alm_size, from_complex, lmax_of, to_complex
from nilcps._sphere.points_in_a_band import PointsInABand
from nilcps._types import Array, IntArray

# Where a transform is costly, it is made in single precision if that is accurate enough.
_SINGLE_FROM_LMAX, _SINGLE_EPSILON = 1024, 5e-6
_FINE_EPSILON, _COARSE_EPSILON = 1e-11, 1e-5


def _accuracy(lmax: int, epsilon: float | None) -> tuple[float, bool]:
    is_costly = lmax >= _SINGLE_FROM_LMAX
    epsilon = epsilon or (_COARSE_EPSILON if is_costly else _FINE_EPSILON)
    return epsilon, is_costly and epsilon >= _SINGLE_EPSILON


def at_points(alm: Array, directions: Array) -> Array:
    """The values of a scalar."""
    lmax = lmax_of(alm)
    epsilon, is_single = _accuracy(lmax, None)
    if (band := PointsInABand(directions, lmax, epsilon, is_single)).pays:
        return band.values(alm)
    complex_alm = to_complex(alm)[None].astype(np.complex64 if is_single else np.complex128)
    values = transforms.tallied(
        ducc0.sht.synthesis_general, 1, lmax, alm=complex_alm, loc=directions, epsilon=epsilon
    )
    return np.asarray(values[0], np.float64)


def sum_over_points(
    amplitudes: Array, directions: Array, lmax: int, epsilon: float | None = None
) -> Array:
    """The a_ℓm of point sources, Σ amplitude × Y*. It is the transpose of `at_points`."""
    if len(directions) == 0:
        return np.zeros(alm_size(lmax))
    epsilon, is_single = _accuracy(lmax, epsilon)
    if (band := PointsInABand(directions, lmax, epsilon, is_single)).pays:
        return band.sums(amplitudes)
    alm = transforms.tallied(
        ducc0.sht.adjoint_synthesis_general,
        1,
        lmax,
        map=amplitudes[None].astype(np.float32 if is_single else np.float64),
        loc=directions,
        epsilon=epsilon,
    )
    return from_complex(alm[0])


def vectors_of(directions: Array) -> Array:
    return ducc0.healpix.ang2vec(directions) if len(directions) else np.zeros((0, 3))


def directions_of(vectors: Array) -> Array:
    return ducc0.healpix.vec2ang(vectors) if vectors.size else np.zeros((0, 2))


def displaced(directions: Array, east: Array, north: Array) -> Array:
    """Each direction, moved along a great circle by angles with shape (point or 1, offset)."""
    (sin_theta, sin_phi), (cos_theta, cos_phi) = np.sin(directions.T), np.cos(directions.T)
    eastward = np.column_stack([-sin_phi, cos_phi, 0 * cos_phi])
    northward = np.column_stack([-cos_theta * cos_phi, -cos_theta * sin_phi, sin_theta])
    angle = np.hypot(east, north)[..., None]
    step = east[..., None] * eastward[:, None] + north[..., None] * northward[:, None]
    moved = np.cos(angle) * vectors_of(directions)[:, None] + np.sinc(angle / np.pi) * step
    return directions_of(moved.reshape(-1, 3))


def within_pixels(nside: int, nested: IntArray, rng: np.random.Generator) -> Array:
    """A uniformly random direction in each of these pixels, which are numbered as NESTED."""
    finest = 1 << 29
    children = (finest // nside) ** 2
    chosen = nested.astype(np.int64) * children + rng.integers(children, size=len(nested))
    base = ducc0.healpix.Healpix_Base(finest, "NEST")
    return base.pix2ang(chosen) if len(chosen) else np.zeros((0, 2))
