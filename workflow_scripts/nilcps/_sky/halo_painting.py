"""Draw halos and paint them in harmonic space, where no halo is smaller than a pixel."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

from nilcps._progress import progress
from nilcps._sphere.harmonics import FULL_SKY, alm_size, filtered
from nilcps._sphere.points import sum_over_points
from nilcps._types import Array, IntArray

# The non-uniform transform is kept this much more accurate than the profiles.
_TRANSFORM_MARGIN = 1e-2


@dataclass(frozen=True)
class HaloPopulation:
    """Kinds of halo: how many are expected, and y_ℓ in steradians at the multipoles ``ells``."""

    counts: Array
    ells: Array
    profiles: Array


@dataclass(frozen=True)
class Catalogue:
    """The kind of each halo, as an index into its population, and its direction (θ, φ)."""

    kinds: IntArray
    directions: Array


def draw_halos(population: HaloPopulation, rng: np.random.Generator) -> Catalogue:
    """A Poisson sample, placed without clustering."""
    kinds = np.repeat(np.arange(len(population.counts)), rng.poisson(population.counts))
    colatitudes = np.arccos(rng.uniform(-1, 1, len(kinds)))
    longitudes = rng.uniform(0, 2 * math.pi, len(kinds))
    return Catalogue(kinds, np.column_stack([colatitudes, longitudes]))


def paint(population: HaloPopulation, catalogue: Catalogue, tolerance: float) -> Array:
    """The Compton-y map's a_ℓm = Σ_halos y_ℓ Y*_ℓm(n).

    The profiles are expanded in a few shared shapes, each painted by one transform.
    ``tolerance`` bounds the rms error of that expansion at each ℓ, relative to the field.
    """
    lmax = int(population.ells[-1])
    field = np.zeros(alm_size(lmax))
    if len(catalogue.kinds) == 0:
        return field
    kinds, kind_of_halo, copies = np.unique(
        catalogue.kinds, return_inverse=True, return_counts=True
    )
    profiles = population.profiles[kinds]
    amplitudes, shapes = _shared_shapes(profiles, copies, tolerance)
    windows, epsilon = at_every_ell(population.ells, shapes), tolerance * _TRANSFORM_MARGIN
    for shape in progress(range(len(windows)), "painting halo shapes"):
        alm = sum_over_points(amplitudes[kind_of_halo, shape], catalogue.directions, lmax, epsilon)
        field += filtered(alm, windows[shape])
    # The monopole is known without the expansion, so the total flux is exact.
    field[0] = copies @ profiles[:, 0] / math.sqrt(FULL_SKY)
    return field


def at_every_ell(ells: Array, values: Array) -> Array:
    """From smooth functions whose last axis has the multipoles ``ells``."""
    spline = make_interp_spline(ells, values, k=min(3, len(ells) - 1), axis=-1)
    return spline(np.arange(int(ells[-1]) + 1))


def _shared_shapes(profiles: Array, copies: IntArray, tolerance: float) -> tuple[Array, Array]:
    """The shortest ``amplitudes @ shapes`` that gives ``profiles`` to ``tolerance``."""
    rms = np.sqrt(copies @ profiles**2)
    rms[rms == 0] = 1
    relative = profiles / rms
    # The triangular factor has the same singular values and directions, and is far smaller.
    triangle = np.linalg.qr(np.sqrt(copies)[:, None] * relative, mode="r")
    _, singular, directions = np.linalg.svd(triangle, full_matrices=False)
    left_out = np.cumsum((singular[:, None] * directions)[::-1] ** 2, axis=0)[::-1]
    rank = np.count_nonzero(left_out.max(axis=1) > tolerance**2)
    return relative @ directions[:rank].T, directions[:rank] * rms
