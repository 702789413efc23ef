"""Draw halos and paint them in harmonic space, where no halo is smaller than a pixel."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

from nilcps._progress import progress
from nilcps._sky.beams import roll_off
from nilcps._sphere.harmonics import FULL_SKY, add_filtered, alm_size, support
from nilcps._sphere.patch import Patch
from nilcps._sphere.points import sum_over_points
from nilcps._sphere.sampled import Map
from nilcps._types import Array, BoolArray, IntArray

# The non-uniform transform is kept this much more accurate than the profiles.
_TRANSFORM_MARGIN = 1e-2
# The large scales end between these multipoles. The smaller ones of a halo end within this angle.
_LARGE_SCALES, _NEAR = (256, 768), math.radians(4)
_HIGHEST_PATCH = math.radians(40)
# Little comes down from beyond lmax, so only the near halos' leading shapes go further. The rest
# fade out by this multiple of it, because a sharp end would ring.
_LEADING_SHAPES, _BEYOND_LMAX = 2, 1.03


@dataclass(frozen=True)
class HaloPopulation:
    """Kinds of halo: how many are expected, and y_ℓ in steradians at the multipoles ``ells``."""

    counts: Array
    ells: Array
    profiles: Array
    masses: Array
    """M200m in M☉."""
    redshifts: Array
    angles: Array
    """θ500 in radians."""

    def only(self, kinds: BoolArray) -> "HaloPopulation":
        by_kind = {name: values[kinds] for name, values in vars(self).items() if name != "ells"}
        return HaloPopulation(ells=self.ells, **by_kind)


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


@dataclass(frozen=True)
class SeenSky:
    """Of a run that keeps only a patch."""

    patch: Patch
    lmax: int

    @classmethod
    def of(cls, mask: Map | None, lmax: int) -> "SeenSky | None":
        """None if that would save little."""
        if mask is None or lmax <= 2 * _LARGE_SCALES[1] or mask.patch is None:
            return None
        return (
            cls(mask.patch, lmax) if mask.patch.south - mask.patch.north < _HIGHEST_PATCH else None
        )


def paint(
    population: HaloPopulation, catalogue: Catalogue, tolerance: float, seen: SeenSky | None = None
) -> Array:
    """The Compton-y map's a_ℓm = Σ_halos y_ℓ Y*_ℓm(n).

    The profiles are expanded in a few shared shapes, each painted by one transform.
    ``tolerance`` bounds the rms error of that expansion at each ℓ, relative to the field.

    On small scales, halos far from the ``seen`` sky only keep the whole sky's spectrum. For that,
    one profile serves them all.
    """
    lmax = int(population.ells[-1])
    field = np.zeros(alm_size(lmax))
    epsilon = tolerance * _TRANSFORM_MARGIN

    def add(weights: Array, chosen: BoolArray | slice, window: Array) -> None:
        window, directions = support(window), catalogue.directions[chosen]
        add_filtered(field, sum_over_points(weights, directions, len(window) - 1, epsilon), window)

    large = np.ones(lmax + 1) if seen is None else roll_off(lmax, *_LARGE_SCALES)
    for amplitudes, shape in _shapes(population, catalogue.kinds, tolerance):
        add(amplitudes, slice(None), large * shape)
    if seen is not None:
        end = roll_off(lmax, seen.lmax, _BEYOND_LMAX * seen.lmax)
        is_near = seen.patch.widened(_NEAR).holds(catalogue.directions)
        near = _shapes(population, catalogue.kinds[is_near], tolerance, _LARGE_SCALES[0])
        for n, (amplitudes, shape) in enumerate(near):
            add(amplitudes, is_near, (1 - large) * shape * (1 if n < _LEADING_SHAPES else end))
        far = np.bincount(catalogue.kinds[~is_near], minlength=len(population.counts))
        power = at_every_ell(population.ells, far @ population.profiles**2 / max(far.sum(), 1))
        # Random signs keep them from adding to their own large scales, where the two overlap.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], far.sum())
        add(signs, ~is_near, np.sqrt((1 - large**2) * power.clip(0)) * end)
    # The monopole is known without the expansion, so the total flux is exact.
    field[0] = population.profiles[catalogue.kinds, 0].sum() / math.sqrt(FULL_SKY)
    return field


def _shapes(
    population: HaloPopulation, halos: IntArray, tolerance: float, lowest: int = 0
) -> Iterator[tuple[Array, Array]]:
    """For halos of these kinds, from ℓ = ``lowest``: their amplitudes in each shape, with that."""
    if len(halos) == 0:
        return
    kinds, kind_of_halo, copies = np.unique(halos, return_inverse=True, return_counts=True)
    first = max(int(np.searchsorted(population.ells, lowest)) - 1, 0)
    amplitudes, shapes = _shared_shapes(population.profiles[kinds, first:], copies, tolerance)
    windows = at_every_ell(population.ells[first:], shapes)
    for shape in progress(range(len(windows)), "painting halo shapes"):
        yield amplitudes[kind_of_halo, shape], windows[shape]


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
