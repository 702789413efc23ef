"""The halo model's spectrum of Compton-y: the mean of the simulated halos, on a coarser grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from nilcps._sky import halo_model, lightcone_model
from nilcps._sky.cosmology import Cosmology
from nilcps._sky.halo_model import HaloCounts, HaloLimits
from nilcps._sky.halo_painting import HaloPopulation, at_every_ell
from nilcps._sky.halo_selection import HaloCut, selected_shares
from nilcps._sky.lightcone_model import GalaxySample
from nilcps._sky.two_halo import ShellHalos, two_halo_spectrum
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
    cosmology: Cosmology, limits: HaloLimits, lmax: int, galaxies: GalaxySample | None, cut: HaloCut
) -> HaloSpectrum:
    """Of a lightcone if there are ``galaxies``. The halos that a ``cut`` takes are left out."""
    step = min(_MOST_MASS_STEP, math.log(limits.mass_max / limits.mass_min) / _FEWEST_MASSES)
    cells, halos = _on_a_grid(cosmology, limits, lmax, step)
    if cut:
        kept = 1 - selected_shares(halos, cut)
        halos = replace(halos, counts=halos.counts * kept)
    if galaxies is None:
        monopole = (halos.counts @ halos.profiles[:, 0]) ** 2 / FULL_SKY
        return HaloSpectrum(halos, monopole * (np.arange(lmax + 1) == 0))
    parts, shot_noise = [(cells, halos, np.ones(len(halos.counts)))], np.zeros(len(halos.ells))
    if limits.mass_min > lightcone_model.LIGHTEST_HALO:
        below = replace(limits, mass_min=lightcone_model.LIGHTEST_HALO, mass_max=limits.mass_min)
        light_cells, light = _on_a_grid(cosmology, below, lmax, _LIGHT_STEP)
        parts.append((light_cells, light, galaxies.central_chances(light.masses, light.redshifts)))
        shot_noise = light.counts @ light.profiles**2 / FULL_SKY
    two_halo = _two_halo(cosmology, limits, galaxies, parts, lmax)
    return HaloSpectrum(halos, two_halo + at_every_ell(halos.ells, shot_noise))


def _two_halo(
    cosmology: Cosmology,
    limits: HaloLimits,
    galaxies: GalaxySample,
    parts: Sequence[tuple[HaloCounts, HaloPopulation, Array]],
    lmax: int,
) -> Array:
    """Each part has the same redshifts, and ends with the share of each kind that is drawn."""
    background, (cells, halos, _) = halo_model.background_of(cosmology), parts[0]
    masses, count = np.concatenate([part[0].masses for part in parts]), len(cells.redshifts)
    biases = np.array([lightcone_model.bias_today(background, masses, z) for z in cells.redshifts])
    drawn = np.hstack([shares.reshape(count, -1, 1) for *_, shares in parts])
    emission = np.hstack(
        [(h.counts[:, None] * h.profiles).reshape(count, -1, len(h.ells)) for _, h, _ in parts]
    )
    distances = background.comovingDistance(0.0, cells.redshift_edges) / cosmology.h
    spectrum = np.zeros(lmax + 1)
    for near, far in pairwise(lightcone_model.shell_edges(background, limits, galaxies)):
        shares = np.diff(np.clip(distances, near, far) ** 3) / np.diff(distances**3)
        inside = shares > 0
        within = emission[inside] * shares[inside, None, None] / FULL_SKY
        placed, whole = (
            each.reshape(-1, len(halos.ells)) for each in (within * drawn[inside], within)
        )
        of_shell = ShellHalos(biases[inside].ravel(), placed, whole - placed, halos.ells)
        density = lightcone_model.limber_spectrum(background, near, far, lmax)
        spectrum += two_halo_spectrum(of_shell, density)
    return spectrum


def _on_a_grid(
    cosmology: Cosmology, limits: HaloLimits, lmax: int, mass_step: float
) -> tuple[HaloCounts, HaloPopulation]:
    cells = halo_model.tinker_counts(cosmology, limits, mass_step, _REDSHIFT_CELLS)
    return cells, halo_model.halos_of(cells, cosmology, limits, lmax)
