"""What lives in a halo besides its gas: dusty galaxies, a radio source and a survey's galaxies.

Masses are M200m in M☉, and distances are comoving, in Mpc.
"""

import math

import numpy as np
from scipy.special import erf, lambertw, sici

from nilcps._types import Array

CIB_GHZ, RADIO_GHZ = 353.0, 150.0
"""Where their fluxes hold."""
RADIO_RANGE = 100
"""A radio source's flux lies within this factor below the cut, with dN/dS ∝ S⁻²."""

# Shang et al. (2012), with the fit of Planck 2013 XXX as McCarthy & Madhavacheril (2021) give it.
_LUMINOSITY, _EVOLUTION = 6.4e-8, 3.6
_LOG_BEST_MASS, _LOG_MASS_WIDTH, _LIGHTEST_GALAXY = 12.6, 0.707, 1e10
_DUST_KELVIN, _WARMING, _EMISSIVITY, _WIEN_SLOPE = 24.4, 0.36, 1.75, 1.7
_KELVIN_PER_GHZ = 0.0479924307
_SUBHALO_NODES = 64
# S² dN/dS in Jy / sr. Cut at 15 mJy, it gives D_3000 = 3 µK².
_RADIO_COUNTS = 22.0
_LIGHTEST_RADIO_HOST = 1e13


def nfw_mass(radius: Array) -> Array:
    """Inside ``radius``, which is in scale radii, in any unit."""
    return np.log1p(radius) - radius / (1 + radius)


def nfw_transform(scaled: Array, concentration: Array) -> Array:
    """u(k), for k times the scale radius. It is 1 at k = 0."""
    x = np.maximum(scaled, 1e-8)
    (sine, cosine), (inner_sine, inner_cosine) = sici((1 + concentration) * x), sici(x)
    edge = np.sin(concentration * x) / ((1 + concentration) * x)
    total = np.sin(x) * (sine - inner_sine) + np.cos(x) * (cosine - inner_cosine) - edge
    return total / nfw_mass(concentration)


def _star_formation(mass: Array) -> Array:
    exponent = (np.log10(mass) - _LOG_BEST_MASS) ** 2 / (2 * _LOG_MASS_WIDTH**2)
    return mass * np.exp(-exponent) / (math.sqrt(2 * math.pi) * _LOG_MASS_WIDTH)


def _dust_spectrum(redshift: float) -> float:
    """At `CIB_GHZ` today, over its value where the modified blackbody turns into a power law."""
    steepness = 3 + _EMISSIVITY + _WIEN_SLOPE
    turn = steepness + lambertw(-steepness * math.exp(-steepness)).real
    x = _KELVIN_PER_GHZ * CIB_GHZ * (1 + redshift) ** (1 - _WARMING) / _DUST_KELVIN
    if x > turn:
        return float((x / turn) ** -_WIEN_SLOPE)
    return float((x / turn) ** (3 + _EMISSIVITY) * math.expm1(turn) / math.expm1(x))


def cib_fluxes(mass: Array, redshift: float, distance: float) -> tuple[Array, Array]:
    """In Jy: that of the central galaxy, and the sum over Tinker & Wetzel's (2010) subhalos."""
    subhalos = np.geomspace(_LIGHTEST_GALAXY, mass, _SUBHALO_NODES)
    per_log_mass = 0.3 * (subhalos / mass) ** -0.7 * np.exp(-9.9 * (subhalos / mass) ** 2.5)
    satellites = np.trapezoid(per_log_mass * _star_formation(subhalos), np.log(subhalos), axis=0)
    luminosity = _LUMINOSITY * (1 + redshift) ** _EVOLUTION * _dust_spectrum(redshift)
    per_mass = luminosity / (4 * math.pi * (1 + redshift) * distance**2)
    return per_mass * _star_formation(mass), per_mass * satellites


def radio_chances(
    mass: Array, redshift: Array, distance: Array, counts: Array, cut: float
) -> Array:
    """That a halo holds a source below ``cut``, in Jy. Over ``counts`` halos, they give the counts.

    It grows with the mass, and with the flux that a luminosity has at that distance.
    """
    odds = (mass > _LIGHTEST_RADIO_HOST) * mass / (distance**2 * (1 + redshift) ** 1.5)
    wanted = 4 * math.pi * _RADIO_COUNTS * (RADIO_RANGE - 1) / cut
    # A halo holds one source at most, so the others make up for those that are full.
    scales = np.geomspace(1, 1e6, 200) * wanted / max(float(counts @ odds), 1e-300)
    totals = [counts @ np.minimum(scale * odds, 1) for scale in scales]
    return np.minimum(np.interp(wanted, totals, scales) * odds, 1)


def radio_moments(cut: float) -> tuple[float, float]:
    """The mean flux of a source, and its mean square."""
    return cut * math.log(RADIO_RANGE) / (RADIO_RANGE - 1), cut**2 / RADIO_RANGE


def radio_fluxes(cut: float, uniform: Array) -> Array:
    """From numbers between 0 and 1."""
    return cut / (1 + (RADIO_RANGE - 1) * uniform)


def central_chance(mass: Array, mass_min: float, log_width: float) -> Array:
    """Zheng et al. (2007): the chance that a halo holds a central galaxy."""
    return (1 + erf(np.log10(mass / mass_min) / log_width)) / 2


def satellite_count(mass: Array, mass_min: float, satellite_mass: float, alpha: float) -> Array:
    """And the mean number of satellites of one that does."""
    return (np.maximum(mass - mass_min, 0) / satellite_mass) ** alpha
