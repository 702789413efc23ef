"""Compensated aperture photometry, from the a_ℓm of the maps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import legendre_p_all

from nilcps._analyses.stacks.apertures import RING, Apertures
from nilcps._spectra.jackknife import deviations
from nilcps._sphere.harmonics import filtered, lmax_of, modes
from nilcps._sphere.points import at_points, displaced, sum_over_points
from nilcps._types import Array

# A jackknife needs so many regions. Fewer objects get the scatter of the random positions.
_FEWEST_REGIONS = 10
_PICTURE_SIDE, _PICTURE_OBJECTS = 25, 16_000
# The picture reaches this far beyond the largest ring.
_PICTURE_BORDER = 1.15


def aperture_filter(radius: float, lmax: int) -> Array:
    """F_ℓ: the mean in a disc less that in the ring around it, times πR² in arcmin²."""
    angles = radius * np.array([1, RING])
    ell = np.arange(1, lmax + 1)[:, None]
    # ∫ P_ℓ dx from cos θ to 1 is sin²θ P′_ℓ / ℓ(ℓ+1), which keeps its digits at small θ.
    slopes = legendre_p_all(lmax, np.cos(angles), diff_n=1)[1, 1:]
    inner, outer = (np.sin(angles) ** 2 * slopes / (ell * (ell + 1))).T
    disc, whole = 2 * np.sin(angles / 2) ** 2
    area = math.pi * (60 * math.degrees(radius)) ** 2
    return area * np.append(0, inner / disc - (outer - inner) / (whole - disc))


@dataclass(frozen=True)
class Stacked:
    values: Array
    """With shape (p, radius)."""
    deviations: Array
    """With shape (any, p, radius). Their outer products add up to the covariance."""

    @property
    def covariance(self) -> Array:
        rows = self.deviations.reshape(len(self.deviations), -1)
        return rows.T @ rows


def stacked(maps: Array, apertures: Apertures) -> tuple[Stacked, Stacked]:
    """On the objects, and on the random positions, with one transform for each map and radius."""
    objects, randoms = both = apertures.objects, apertures.randoms
    directions = np.vstack([positions.directions for positions in both])
    shape = len(maps), len(apertures.radii)
    parts = [np.zeros((positions.regions.max() + 1, *shape)) for positions in both]
    shares = [np.zeros((len(part), 1, shape[1])) for part in parts]
    at_randoms, norms = np.zeros((len(randoms.weights), *shape)), np.zeros(shape[1])
    for r, radius in enumerate(apertures.radii):
        window = aperture_filter(radius, lmax_of(maps))
        counted = [apertures.coefficients(positions, radius) for positions in both]
        norms[r] = np.linalg.norm(counted[0][0])
        for p, alm in ((p, alm) for p, alm in enumerate(maps) if alm.any()):
            values = np.split(at_points(filtered(alm, window), directions), [len(objects.weights)])
            at_randoms[:, p, r] = values[1]
            for at, positions in enumerate(both):
                parts[at][:, p, r] = np.bincount(positions.regions, counted[at][0] * values[at])
                shares[at][:, 0, r] = np.bincount(positions.regions, counted[at][1])
    on_objects, on_randoms = (
        Stacked(part.sum(axis=0), deviations(part, share))
        for part, share in zip(parts, shares, strict=True)
    )
    if has_a_jackknife(apertures):
        return on_objects, on_randoms
    fitting = at_randoms[randoms.fit(apertures.radii[-1])]
    return Stacked(on_objects.values, fitting * norms / math.sqrt(len(fitting))), on_randoms


def has_a_jackknife(apertures: Apertures) -> bool:
    objects = apertures.objects
    return len(np.unique(objects.regions[objects.fit(apertures.radii[-1])])) >= _FEWEST_REGIONS


def catalogue_alm(apertures: Apertures, lmax: int) -> Iterator[tuple[Array, Array]]:
    """For each radius: a_ℓm, and the weights of their C_ℓ with a map that give its stack."""
    objects, alm, count = apertures.objects, np.zeros(0), -1
    for radius in apertures.radii:
        if (fitting := int(objects.fit(radius).sum())) != count:
            count = fitting
            coefficients, _ = apertures.coefficients(objects, radius)
            alm = sum_over_points(coefficients, objects.directions, lmax)
        yield alm, aperture_filter(radius, lmax) * modes(lmax)


def pictures(maps: Array, apertures: Apertures) -> tuple[Array, Array]:
    """Offsets in arcmin, and each map around the objects, less the last ring: (p, north, east)."""
    objects = apertures.objects
    (fitting,) = np.nonzero(objects.fit(apertures.radii[-1]))
    chosen = np.zeros(len(objects.weights), bool)
    chosen[np.random.default_rng(0).permutation(fitting)[:_PICTURE_OBJECTS]] = True
    coefficients = objects.coefficients(chosen, apertures.velocity_correlation)[0][chosen]
    offsets = np.linspace(-1, 1, _PICTURE_SIDE) * _PICTURE_BORDER * RING * apertures.radii[-1]
    east, north = (axis.reshape(1, -1) for axis in np.meshgrid(offsets, offsets))
    parts = np.array_split(objects.directions[chosen], len(coefficients) // 1000 + 1)
    directions = np.vstack([displaced(part, east, north) for part in parts])
    images = [
        coefficients @ at_points(alm, directions).reshape(len(coefficients), -1) for alm in maps
    ]
    distances = np.hypot(east[0], north[0]) / apertures.radii[-1]
    in_ring = (distances >= 1) & (distances < RING)
    images = [(image - image[in_ring].mean()) / apertures.peak for image in images]
    return 60 * np.degrees(offsets), np.reshape(images, (-1, _PICTURE_SIDE, _PICTURE_SIDE))
