"""The halo model's spectrum of Compton-y: the mean of the simulated halos, on a coarser grid."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from nilcps._sky import halo_model, lightcone_model
from nilcps._sky.cosmology import Cosmology
from nilcps._sky.halo_model import ComptonProfiles, HaloCounts, HaloLimits
from nilcps._sky.halo_painting import HaloPopulation, at_every_ell
from nilcps._sky.halo_selection import HaloCut, selected_shares
from nilcps._sphere.harmonics import FULL_SKY
from nilcps._types import Array

_REDSHIFT_CELLS, _MOST_MASS_STEP, _FEWEST_MASSES, _LIGHT_STEP = 60, 0.1, 8, 0.25


@dataclass(frozen=True)
class HaloSpectrum:
    halos: HaloPopulation
    """Those that are a Poisson sample. They give the trispectrum."""
    smooth: Array
    """The C_ℓ of all else, from ℓ = 0: the monopole, or the clustering and the light halos."""

    @property
    def spectrum(self) -> Array:
        halos = self.halos
        return self.smooth + at_every_ell(halos.ells, halos.counts @ halos.profiles**2) / FULL_SKY


def halo_spectrum(
    cosmology: Cosmology, limits: HaloLimits, lmax: int, is_clustered: bool, cut: HaloCut
) -> HaloSpectrum:
    """Of a lightcone if it ``is_clustered``. The halos that a ``cut`` takes are left out."""
    step = min(_MOST_MASS_STEP, math.log(limits.mass_max / limits.mass_min) / _FEWEST_MASSES)
    cells, halos = _on_a_grid(cosmology, limits, lmax, step)
    if cut:
        kept = 1 - selected_shares(halos, cut)
        halos = replace(halos, counts=halos.counts * kept)
    if not is_clustered:
        monopole = (halos.counts @ halos.profiles[:, 0]) ** 2 / FULL_SKY
        return HaloSpectrum(halos, monopole * (np.arange(lmax + 1) == 0))
    biased, shot_noise = _biased_emission(cosmology, cells, halos), np.zeros(1)
    if limits.mass_min > lightcone_model.LIGHTEST_HALO:
        below = replace(limits, mass_min=lightcone_model.LIGHTEST_HALO, mass_max=limits.mass_min)
        light_cells, light = _on_a_grid(cosmology, below, lmax, _LIGHT_STEP)
        biased += _biased_emission(cosmology, light_cells, light)
        shot_noise = light.counts @ light.profiles**2 / FULL_SKY
    background, h = halo_model.background_of(cosmology), cosmology.h
    shells = pairwise(background.comovingDistance(0.0, cells.redshift_edges) / h)
    densities = [lightcone_model.limber_spectrum(background, h, *s, halos.ells) for s in shells]
    two_halo = np.sum(biased**2 * densities, axis=0)
    return HaloSpectrum(halos, at_every_ell(halos.ells, two_halo + shot_noise))


def _on_a_grid(
    cosmology: Cosmology, limits: HaloLimits, lmax: int, mass_step: float
) -> tuple[HaloCounts, HaloPopulation]:
    cells = halo_model.tinker_counts(cosmology, limits, mass_step, _REDSHIFT_CELLS)
    redshifts, masses = np.meshgrid(cells.redshifts, cells.masses, indexing="ij")
    # They take most of the time, and do not depend on σ₈.
    axes = tuple(cells.redshifts), tuple(cells.masses)
    ells, profiles, angles = _profiles(replace(cosmology, sigma_8=1), limits, lmax, *axes)
    return cells, HaloPopulation(
        cells.counts.ravel(), ells, profiles, masses.ravel(), redshifts.ravel(), angles
    )


@lru_cache(maxsize=12)
def _profiles(
    cosmology: Cosmology,
    limits: HaloLimits,
    lmax: int,
    redshifts: tuple[float, ...],
    masses: tuple[float, ...],
) -> tuple[Array, Array, Array]:
    compton = ComptonProfiles(cosmology, limits, lmax)
    profiles = np.vstack([compton.of(np.array(masses), z) for z in redshifts])
    return (
        compton.ells,
        profiles,
        np.ravel([compton.angles(np.array(masses), z) for z in redshifts]),
    )


def _biased_emission(cosmology: Cosmology, cells: HaloCounts, halos: HaloPopulation) -> Array:
    """From today's linear density at each redshift to Compton-y, with shape (redshift, ℓ)."""
    background = halo_model.background_of(cosmology)
    biases = [lightcone_model.bias_today(background, cells.masses, z) for z in cells.redshifts]
    weights = halos.counts.reshape(cells.counts.shape) * biases / FULL_SKY
    return np.vecmat(weights, halos.profiles.reshape(*weights.shape, -1))
