"""Spectral responses, in K_CMB per unit of a component's map."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nilcps._types import Array

T_CMB = 2.726

# Exact in the SI.
_PLANCK = 6.62607015e-34
_BOLTZMANN = 1.380649e-23
_LIGHT_SPEED = 299792458.0
_MJY_PER_SR = 1e-20
_ELECTRON_KEV = 510.99895
# The x at which a µ distortion, at a fixed number of photons, changes sign.
_MU_NULL = 2.1923
# Of the electrons' energy, and of each angle of a scattering.
_ENERGY_NODES, _ANGLE_NODES = 24, 10

Spectrum = Callable[[Array], Array]
"""Intensity as a function of frequency in GHz."""


@dataclass(frozen=True)
class Band:
    """A channel's nominal frequency and, unless it is monochromatic, its bandpass."""

    frequency_ghz: float
    bandpass: Array | None = None
    """Two rows: increasing frequency in GHz, and transmission in any normalisation."""

    def response(self, spectrum: Spectrum) -> float:
        """∫ τ I dν / ∫ τ ∂B/∂T dν: the K_CMB that an intensity in MJy/sr shows in this band."""
        if self.bandpass is None:
            frequency = np.array(self.frequency_ghz)
            return float(spectrum(frequency) / cmb(frequency))
        frequency, transmission = self.bandpass
        signal = np.trapezoid(transmission * spectrum(frequency), frequency)
        return float(signal / np.trapezoid(transmission * cmb(frequency), frequency))

    def shifted(self, ghz: float) -> "Band":
        moved = None if self.bandpass is None else self.bandpass + np.array([[ghz], [0]])
        # A table may start near 0 GHz, where it passes nothing.
        return Band(self.frequency_ghz + ghz, None if moved is None else moved[:, moved[0] > 0])

    def kelvin_per_rayleigh_jeans(self) -> float:
        """K_CMB per K_RJ, for a source whose Rayleigh–Jeans temperature is flat in the band."""
        return self.response(_rayleigh_jeans)

    def kelvin_per_megajansky(self) -> float:
        """K_CMB per MJy/sr, quoted at the nominal frequency for ν I_ν = const, as Planck does."""
        return self.response(lambda frequency: self.frequency_ghz / frequency)


def _energy_ratio(frequency_ghz: Array, temperature: float) -> Array:
    """x = hν / kT."""
    return _PLANCK * 1e9 * frequency_ghz / (_BOLTZMANN * temperature)


def _rayleigh_jeans(frequency_ghz: Array) -> Array:
    return 2 * _BOLTZMANN * (1e9 * frequency_ghz / _LIGHT_SPEED) ** 2 / _MJY_PER_SR


def cmb(frequency_ghz: Array) -> Array:
    """∂B/∂T at the CMB's temperature, in MJy/sr per K. The kSZ effect has it too."""
    x = _energy_ratio(frequency_ghz, T_CMB)
    return _rayleigh_jeans(frequency_ghz) * np.exp(-x) * (x / np.expm1(-x)) ** 2


def tsz(frequency_ghz: Array) -> Array:
    """T_CMB (x coth(x/2) − 4) ∂B/∂T, in MJy/sr per unit of Compton-y."""
    x = _energy_ratio(frequency_ghz, T_CMB)
    return T_CMB * (x / np.tanh(x / 2) - 4) * cmb(frequency_ghz)


def relativistic_tsz(electron_kev: float) -> Spectrum:
    """`tsz` for electrons at this temperature, by Wright's (1979) integral over scatterings.

    The usual series in the temperature diverges above about 400 GHz.
    """
    theta = electron_kev / _ELECTRON_KEV
    # Gauss–Hermite in the root of the kinetic energy, in which the integrand is smooth.
    roots, chances = (
        values[_ENERGY_NODES:] for values in np.polynomial.hermite.hermgauss(2 * _ENERGY_NODES)
    )
    gamma = 1 + theta * roots**2
    speeds = np.sqrt(1 - gamma**-2)
    chances = chances * roots * gamma**2 * speeds
    cosines, shares = np.polynomial.legendre.leggauss(_ANGLE_NODES)
    before, after = cosines[:, None], cosines
    thomson = 3 / 8 * (1 + before**2 * after**2 + (1 - before**2) * (1 - after**2) / 2)

    def intensity(x: Array) -> Array:
        return x**3 * np.exp(-x) / -np.expm1(-x)

    def spectrum(frequency: Array) -> Array:
        x = _energy_ratio(frequency, T_CMB)
        change = np.zeros(np.shape(x))
        for speed, chance in zip(speeds, chances / chances.sum(), strict=True):
            odds = thomson * np.outer(shares, shares) / (1 - speed * before) ** 3
            gains = (1 + speed * after) / (1 - speed * before)
            scattered = intensity(np.divide.outer(x, gains.ravel())) @ odds.ravel() / odds.sum()
            change += chance * (scattered - intensity(x))
        return T_CMB * _rayleigh_jeans(frequency) * change / (theta * x**2)

    return spectrum


def relativistic_correction(electron_kev: float) -> Spectrum:
    """What `relativistic_tsz` adds to `tsz`, as pyilc's ``rSZ``."""
    whole = relativistic_tsz(electron_kev)
    return lambda frequency: whole(frequency) - tsz(frequency)


def mu_distortion(frequency_ghz: Array) -> Array:
    """T_CMB (1 / 2.1923 − 1 / x) ∂B/∂T, in MJy/sr per unit of µ."""
    return T_CMB * (1 / _MU_NULL - 1 / _energy_ratio(frequency_ghz, T_CMB)) * cmb(frequency_ghz)


def _normalised(shape: Spectrum, reference_ghz: float) -> Spectrum:
    reference = np.array(reference_ghz)
    return lambda frequency: shape(frequency) * cmb(reference) / shape(reference)


def power_law(beta: float, reference_ghz: float) -> Spectrum:
    """I ∝ ν^β, for a map in K_CMB at the reference frequency."""
    return _normalised(lambda frequency: frequency**beta, reference_ghz)


def modified_blackbody(beta: float, temperature: float, reference_ghz: float) -> Spectrum:
    """I ∝ ν^β B_ν(T), for a map in K_CMB at the reference frequency."""

    def shape(frequency: Array) -> Array:
        x = _energy_ratio(frequency, temperature)
        return frequency ** (3 + beta) * np.exp(-x) / -np.expm1(-x)

    return _normalised(shape, reference_ghz)


def free_free(temperature: float, reference_ghz: float) -> Spectrum:
    """Optically thin, with Draine's (2011) Gaunt factor, for a map in K_CMB at the reference."""

    def shape(frequency: Array) -> Array:
        logarithm = 5.960 - np.sqrt(3) / np.pi * np.log(frequency * (temperature / 1e4) ** -1.5)
        return np.logaddexp(logarithm, 1) * np.exp(-_energy_ratio(frequency, temperature))

    return _normalised(shape, reference_ghz)


def beta_moment(spectrum: Spectrum, reference_ghz: float, order: int) -> Spectrum:
    """∂ⁿI/∂βⁿ of a power law or a modified blackbody."""
    return lambda frequency: spectrum(frequency) * np.log(frequency / reference_ghz) ** order


def temperature_moment(spectrum: Spectrum, temperature: float, order: int) -> Spectrum:
    """∂I/∂T or ∂²I/∂T² of a modified blackbody at fixed optical depth, as pyilc's ``CIB_dT``."""

    def derivative(frequency: Array) -> Array:
        x = _energy_ratio(frequency, temperature)
        first = spectrum(frequency) * x / -np.expm1(-x) / temperature
        return first if order == 1 else first * (x / np.tanh(x / 2) - 2) / temperature

    return derivative
