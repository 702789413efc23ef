"""The expected halos of a lightcone, and the Compton-y profile of each kind."""

import math
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

import numpy as np
from colossus.cosmology import cosmology as colossus_cosmology
from colossus.halo import concentration, mass_defs, mass_so
from colossus.lss import mass_function

from nilcps._sky.cosmology import Cosmology
from nilcps._sky.halo_painting import HaloPopulation
from nilcps._sky.pressure import PROFILES, Halo
from nilcps._sphere.harmonics import FULL_SKY
from nilcps._types import Array

_MASS_STEP = 0.04
_REDSHIFT_CELLS = 200
# Redshift cells are even in ln(z + this), so that the few near, large halos are resolved.
_REDSHIFT_SOFTENING = 0.003
# Cells that would not hold a halo in this many simulations are left out.
RAREST_HALO = 1e-9

_RADIAL_NODES = 512
# Values of ℓθ, with θ the angular radius at which a profile is cut. Beyond the last, a
# profile's transform is below 1e-4 of its flux and is taken as zero.
_SCALED_MULTIPOLES = np.geomspace(1e-3, 800, 700)
_MULTIPOLE_NODES = 96


@dataclass(frozen=True)
class HaloLimits:
    """Which halos exist, by M200m in M☉ and by redshift, and where their profiles end."""

    mass_min: float
    mass_max: float
    z_min: float
    z_max: float
    cut_radius: float
    """In units of the profile's own radius."""
    profile: str = "battaglia"


@dataclass(frozen=True)
class HaloCounts:
    """Expected numbers over the whole sky in cells of redshift and M200m (M☉)."""

    redshifts: Array
    masses: Array
    counts: Array
    redshift_edges: Array


def background_of(cosmology: Cosmology) -> Any:
    """It also becomes the cosmology that colossus's functions use."""
    colossus_cosmology.setCurrent(background := _background(cosmology))
    return background


@lru_cache(maxsize=4)
def _background(cosmology: Cosmology) -> Any:
    parameters: dict[str, Any] = {
        "flat": True,
        "H0": 100 * cosmology.h,
        "Om0": cosmology.omega_m,
        "Ob0": cosmology.omega_b,
        "sigma8": cosmology.sigma_8,
        "ns": cosmology.n_s,
    }
    if curvature := cosmology.camb.get("omk"):
        parameters |= {"flat": False, "Ode0": 1 - cosmology.omega_m - curvature}
    w0, wa = cosmology.camb.get("w", -1), cosmology.camb.get("wa", 0)
    if (w0, wa) != (-1, 0):
        parameters |= {"de_model": "w0wa", "w0": w0, "wa": wa}
    return colossus_cosmology.Cosmology("nilcps", persistence="", **parameters)


def tinker_counts(
    cosmology: Cosmology,
    limits: HaloLimits,
    mass_step: float = _MASS_STEP,
    redshift_cells: int = _REDSHIFT_CELLS,
) -> HaloCounts:
    """Integrate the Tinker et al. (2008) mass function over each cell of the lightcone."""
    # The cells do not depend on σ₈, which a fit varies most often.
    cells, centres = _cells(replace(cosmology, sigma_8=1), limits, mass_step, redshift_cells)
    keys = {"mdef": PROFILES[limits.profile].counted_in, "model": "tinker08", "q_out": "dndlnM"}
    background_of(cosmology)
    density = [
        mass_function.massFunction(masses * cosmology.h, z, **keys)
        for masses, z in zip(centres, cells.redshifts, strict=True)
    ]
    return replace(cells, counts=cells.counts * density)


@lru_cache(maxsize=12)
def _cells(
    cosmology: Cosmology, limits: HaloLimits, mass_step: float, redshift_cells: int
) -> tuple[HaloCounts, Array]:
    """The counts for dn / d ln M = 1, and each cell's mass as the mass function takes it."""
    background = background_of(cosmology)
    span = np.array([limits.z_min, limits.z_max]) + _REDSHIFT_SOFTENING
    z_edges = np.maximum(np.geomspace(span[0], span[1], redshift_cells + 1), span[0])
    z_edges -= _REDSHIFT_SOFTENING
    redshifts = (z_edges[1:] + z_edges[:-1]) / 2
    volumes = FULL_SKY / 3 * np.diff(background.comovingDistance(0.0, z_edges) ** 3)

    log_range = math.log(limits.mass_max / limits.mass_min)
    cells = math.ceil(log_range / mass_step)
    ends_and_centres = limits.mass_min * np.exp(np.arange(2 * cells + 1) / 2 * log_range / cells)
    definition = PROFILES[limits.profile].counted_in
    counted = np.array(
        [converted_mass(ends_and_centres, z, cosmology.h, definition) for z in redshifts]
    )
    sizes = volumes[:, None] * np.diff(np.log(counted[:, ::2]))
    return HaloCounts(redshifts, ends_and_centres[1::2], sizes, z_edges), counted[:, 1::2]


def duffy_concentration(mass_200m: Array, redshift: float, h: float) -> Array:
    return concentration.concentration(
        mass_200m * h, "200m", redshift, model="duffy08", range_warning=False
    )


def converted_mass(mass_200m: Array, redshift: float, h: float, definition: str) -> Array:
    """In M☉, for NFW halos."""
    if definition == "200m":
        return mass_200m
    c_200m = duffy_concentration(mass_200m, redshift, h)
    converted = mass_defs.changeMassDefinition(mass_200m * h, c_200m, redshift, "200m", definition)
    return converted[0] / h


@cache
def _shells(cut_radius: float) -> tuple[Array, Array, Array]:
    """Their radii, their volumes, and their transforms at 0 and the `_SCALED_MULTIPOLES`."""
    nodes, node_weights = np.polynomial.legendre.leggauss(_RADIAL_NODES)
    fraction = (nodes + 1) / 2
    radii = cut_radius * fraction
    transforms = np.sinc(np.outer(fraction, np.append(0, _SCALED_MULTIPOLES)) / math.pi)
    return radii, FULL_SKY * radii**2 * cut_radius * node_weights / 2, transforms


class ComptonProfiles:
    """The harmonic profile y_ℓ of a halo, in steradians, at the multipoles ``ells``.

    A spherical shell of angular radius θ contributes its flux times sinc(θ √(ℓ(ℓ+1))), so
    y_0 is the halo's whole flux whatever the resolution. A halo has the gas of one whose mass is
    lower by the cosmology's ``mass_bias``.
    """

    def __init__(self, cosmology: Cosmology, limits: HaloLimits, lmax: int) -> None:
        self._cosmology, self._cut_radius = cosmology, limits.cut_radius
        self._background, self._profile = background_of(cosmology), PROFILES[limits.profile]
        self.ells: Array = np.unique(np.geomspace(1, lmax + 1, _MULTIPOLE_NODES).round() - 1)

    def _halo(self, mass_200m: Array, redshift: float, definition: str) -> Halo:
        h = self._cosmology.h
        mass = converted_mass(mass_200m, redshift, h, definition) / self._cosmology.mass_bias
        radius = mass_so.M_to_R(mass * h, redshift, definition) / (1e3 * h)
        return Halo(mass, radius, redshift, self._background.Ez(redshift))

    def _distance(self, redshift: float, edge: Array) -> Array:
        """A halo that would enclose the observer is moved out to its own edge."""
        distance = self._background.angularDiameterDistance(redshift) / self._cosmology.h
        return np.maximum(distance, edge)

    def of(self, mass_200m: Array, redshift: float) -> Array:
        """With shape (mass, ℓ)."""
        halo = self._halo(mass_200m, redshift, self._profile.mass_definition)
        edge = self._cut_radius * halo.radius
        distance = self._distance(redshift, edge)
        radii, volumes, of_shells = _shells(self._cut_radius)
        shells = self._profile.compton_per_mpc(radii, halo, self._cosmology) * volumes
        transforms = (halo.radius**3 / distance**2)[:, None] * (shells @ of_shells)
        wavenumbers, scaled = np.sqrt(self.ells * (self.ells + 1)), np.append(0, _SCALED_MULTIPOLES)
        return np.array(
            [
                np.interp(angle * wavenumbers, scaled, transform, right=0)
                for transform, angle in zip(transforms, edge / distance, strict=True)
            ]
        )

    def angles(self, mass_200m: Array, redshift: float) -> Array:
        """θ500 in radians, as the gas shows it."""
        radius = self._halo(mass_200m, redshift, "500c").radius
        return radius / self._distance(redshift, radius)


def halo_population(cosmology: Cosmology, limits: HaloLimits, lmax: int) -> HaloPopulation:
    """The halos that a simulation may draw."""
    halos = halos_of(tinker_counts(cosmology, limits), cosmology, limits, lmax)
    return halos.only(halos.counts > RAREST_HALO)


def halos_of(
    cells: HaloCounts, cosmology: Cosmology, limits: HaloLimits, lmax: int
) -> HaloPopulation:
    """The expected number in each cell, and the profile of one of them."""
    # The profiles take most of the time, and do not depend on σ₈.
    axes = tuple(cells.redshifts), tuple(cells.masses)
    ells, profiles, angles = _profiles(replace(cosmology, sigma_8=1), limits, lmax, *axes)
    background_of(cosmology)
    redshifts, masses = np.meshgrid(cells.redshifts, cells.masses, indexing="ij")
    return HaloPopulation(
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
    angles = np.ravel([compton.angles(np.array(masses), z) for z in redshifts])
    return compton.ells, profiles, angles
