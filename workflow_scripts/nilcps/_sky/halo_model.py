"""The expected halos of a lightcone, and the Compton-y profile of each kind."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy import constants, units
from colossus.cosmology import cosmology as colossus_cosmology
from colossus.halo import concentration, mass_defs, mass_so
from colossus.lss import mass_function

from nilcps._sky.cosmology import Cosmology
from nilcps._sky.halo_painting import HaloPopulation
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

_HYDROGEN_FRACTION = 0.76
_ELECTRON_PRESSURE_FRACTION = (2 + 2 * _HYDROGEN_FRACTION) / (3 + 5 * _HYDROGEN_FRACTION)
# σ_T G / (m_e c²), for masses in M☉ and lengths in Mpc.
_THOMSON_FACTOR = float(
    (constants.sigma_T * constants.G / (constants.m_e * constants.c**2))
    .to(units.Mpc**3 / units.Msun**2)
    .value
)


@dataclass(frozen=True)
class HaloLimits:
    """Which halos exist: M200m in M☉, redshift, and the radius in R200c where profiles end."""

    mass_min: float
    mass_max: float
    z_min: float
    z_max: float
    cut_radius: float


@dataclass(frozen=True)
class HaloCounts:
    """Expected numbers over the whole sky in cells of redshift and M200m (M☉)."""

    redshifts: Array
    masses: Array
    counts: Array


def background_of(cosmology: Cosmology) -> Any:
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
    return colossus_cosmology.setCosmology("nilcps", parameters, persistence="")


def tinker_counts(
    cosmology: Cosmology, limits: HaloLimits, mass_step: float = _MASS_STEP
) -> HaloCounts:
    """Integrate the Tinker et al. (2008) mass function over each cell of the lightcone."""
    background = background_of(cosmology)
    span = np.array([limits.z_min, limits.z_max]) + _REDSHIFT_SOFTENING
    z_edges = np.maximum(np.geomspace(span[0], span[1], _REDSHIFT_CELLS + 1), span[0])
    z_edges -= _REDSHIFT_SOFTENING
    redshifts = (z_edges[1:] + z_edges[:-1]) / 2
    volumes = FULL_SKY / 3 * np.diff(background.comovingDistance(0.0, z_edges) ** 3)

    log_range = math.log(limits.mass_max / limits.mass_min)
    cells = math.ceil(log_range / mass_step)
    masses = limits.mass_min * np.exp((np.arange(cells) + 0.5) * log_range / cells)
    density = [
        mass_function.massFunction(
            masses * cosmology.h, z, mdef="200m", model="tinker08", q_out="dndlnM"
        )
        for z in redshifts
    ]
    counts = np.array(density) * volumes[:, None] * log_range / cells
    return HaloCounts(redshifts, masses, counts)


def battaglia_pressure(radius: Array, mass_200c: Array, redshift: float) -> Array:
    """Thermal pressure over P200 at ``radius`` in R200c (Battaglia et al. 2012, AGN feedback)."""
    mass = mass_200c / 1e14
    amplitude = 18.1 * mass**0.154 * (1 + redshift) ** -0.758
    core = 0.497 * mass**-0.00865 * (1 + redshift) ** 0.731
    slope = 4.35 * mass**0.0393 * (1 + redshift) ** 0.415
    x = radius / core
    return amplitude * x**-0.3 * (1 + x) ** -slope


def duffy_concentration(mass_200m: Array, redshift: float, h: float) -> Array:
    return concentration.concentration(
        mass_200m * h, "200m", redshift, model="duffy08", range_warning=False
    )


def _critical_masses(mass_200m: Array, redshift: float, h: float) -> tuple[Array, Array]:
    """M200c in M☉ and R200c in physical Mpc, for NFW halos."""
    c_200m = duffy_concentration(mass_200m, redshift, h)
    mass = mass_defs.changeMassDefinition(mass_200m * h, c_200m, redshift, "200m", "200c")[0]
    return mass / h, mass_so.M_to_R(mass, redshift, "200c") / (1e3 * h)


class ComptonProfiles:
    """The harmonic profile y_ℓ of a halo, in steradians, at the multipoles ``ells``.

    A spherical shell of angular radius θ contributes its flux times sinc(θ √(ℓ(ℓ+1))), so
    y_0 is the halo's whole flux whatever the resolution.
    """

    def __init__(self, cosmology: Cosmology, cut_radius: float, lmax: int) -> None:
        self._cosmology, self._cut_radius = cosmology, cut_radius
        self._background = background_of(cosmology)
        self.ells: Array = np.unique(np.geomspace(1, lmax + 1, _MULTIPOLE_NODES).round() - 1)
        nodes, node_weights = np.polynomial.legendre.leggauss(_RADIAL_NODES)
        fraction = (nodes + 1) / 2
        self._radius = cut_radius * fraction
        self._shell_volumes = FULL_SKY * self._radius**2 * cut_radius * node_weights / 2
        self._scaled = np.concatenate([[0], _SCALED_MULTIPOLES])
        self._shell_transforms = np.sinc(np.outer(fraction, self._scaled) / math.pi)

    def of(self, mass_200m: Array, redshift: float) -> Array:
        """With shape (mass, ℓ)."""
        cosmology, ells = self._cosmology, self.ells
        mass, r_200c = _critical_masses(mass_200m, redshift, cosmology.h)
        edge = self._cut_radius * r_200c
        # A halo that would enclose the observer is moved out to its own edge.
        distance = np.maximum(
            self._background.angularDiameterDistance(redshift) / cosmology.h, edge
        )
        # P200 R200³ = (3 / 8π) G f_b M² / R200
        energy = 3 / (2 * FULL_SKY) * cosmology.omega_b / cosmology.omega_m * mass**2 / r_200c
        flux_unit = _THOMSON_FACTOR * _ELECTRON_PRESSURE_FRACTION * energy / distance**2
        shells = battaglia_pressure(self._radius, mass[:, None], redshift) * self._shell_volumes
        transforms = flux_unit[:, None] * (shells @ self._shell_transforms)
        return np.array(
            [
                np.interp(angle * np.sqrt(ells * (ells + 1)), self._scaled, transform, right=0)
                for transform, angle in zip(transforms, edge / distance, strict=True)
            ]
        )


def halo_population(cosmology: Cosmology, limits: HaloLimits, lmax: int) -> HaloPopulation:
    """The expected number of halos in each cell, and the profile of one of them."""
    expected = tinker_counts(cosmology, limits)
    compton = ComptonProfiles(cosmology, limits.cut_radius, lmax)
    counts, profiles = list[float](), list[Array]()
    for redshift, row in zip(expected.redshifts, expected.counts, strict=True):
        if (present := row > RAREST_HALO).any():
            profiles.extend(compton.of(expected.masses[present], redshift))
            counts.extend(row[present])
    ells = compton.ells
    return HaloPopulation(np.array(counts), ells, np.reshape(profiles, (-1, len(ells))))
