"""The pressure of a halo's electrons. Masses are in M☉, and lengths in physical Mpc."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from astropy import constants, units

from nilcps._sky.cosmology import Cosmology
from nilcps._types import Array

_HYDROGEN_FRACTION = 0.76
_ELECTRON_PRESSURE_FRACTION = (2 + 2 * _HYDROGEN_FRACTION) / (3 + 5 * _HYDROGEN_FRACTION)
_CROSS_SECTION_OVER_ENERGY = constants.sigma_T / (constants.m_e * constants.c**2)
# The Compton-y of one Mpc, at a pressure of G M☉² / Mpc⁴ and of 1 eV / cm³.
_PER_GRAVITY = (_CROSS_SECTION_OVER_ENERGY * constants.G).to_value(units.Mpc**3 / units.Msun**2)
_PER_EV_CM3 = (_CROSS_SECTION_OVER_ENERGY * units.eV / units.cm**3).to_value(1 / units.Mpc)


@dataclass(frozen=True)
class Halo:
    """Of several masses at one redshift, each in the definition that its profile uses."""

    mass: Array
    radius: Array
    redshift: float
    expansion: float
    """H(z) / H₀."""


def battaglia_pressure(radius: Array, mass_200c: Array, redshift: float) -> Array:
    """Thermal pressure over P200 at ``radius`` in R200c (Battaglia et al. 2012, AGN feedback)."""
    mass = mass_200c / 1e14
    amplitude = 18.1 * mass**0.154 * (1 + redshift) ** -0.758
    core = 0.497 * mass**-0.00865 * (1 + redshift) ** 0.731
    slope = 4.35 * mass**0.0393 * (1 + redshift) ** 0.415
    x = radius / core
    return amplitude * x**-0.3 * (1 + x) ** -slope


def arnaud_pressure(radius: Array) -> Array:
    """Electron pressure over P500 at ``radius`` in R500c, for h = 0.7.

    It is equation B.2 of Arnaud et al. (2010), as class_sz takes it.
    """
    x, inner, turn, outer = 1.156 * radius, 0.3292, 1.0620, 5.4807
    return 8.130 * x**-inner * (1 + x**turn) ** ((inner - outer) / turn)


def _battaglia(radius: Array, halo: Halo, cosmology: Cosmology) -> Array:
    baryons = cosmology.omega_b / cosmology.omega_m
    p_200 = 3 / (8 * math.pi) * baryons * halo.mass**2 / halo.radius**4
    shape = battaglia_pressure(radius, halo.mass[:, None], halo.redshift)
    return (_PER_GRAVITY * _ELECTRON_PRESSURE_FRACTION * p_200)[:, None] * shape


def _arnaud(radius: Array, halo: Halo, cosmology: Cosmology) -> Array:
    h_70 = cosmology.h / 0.7
    # The 0.12 is their departure from self-similarity.
    p_500 = 1.65 * h_70**2 * halo.expansion ** (8 / 3) * (halo.mass * h_70 / 3e14) ** (2 / 3 + 0.12)
    return (_PER_EV_CM3 * h_70**-1.5 * p_500)[:, None] * arnaud_pressure(radius)


@dataclass(frozen=True)
class PressureProfile:
    mass_definition: str
    counted_in: str
    """The mass definition in which the mass function is taken. Both are colossus's names."""
    compton_per_mpc: Callable[[Array, Halo, Cosmology], Array]
    """σ_T P_e / (m_e c²) at radii in units of the halo's own, with shape (mass, radius)."""


PROFILES = {
    "battaglia": PressureProfile("200c", "200m", _battaglia),
    "arnaud": PressureProfile("500c", "500c", _arnaud),
}
