"""The mean spectrum that the lightcone's clustering gives its emission."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from nilcps._sky.halo_painting import at_every_ell
from nilcps._sky.lightcone import density_thresholds, placed_spectrum
from nilcps._sphere.harmonics import FULL_SKY, fit_length, modes
from nilcps._sphere.legendre import Correlator
from nilcps._types import Array

# The higher orders add under 1% of all those beyond the first.
_ORDERS = 12


@dataclass(frozen=True)
class ShellHalos:
    """The kinds of halo in one shell."""

    biases: Array
    drawn: Array
    smooth: Array
    """The mean emission of those that are drawn one by one, and of the others: (kind, ``ells``)."""
    ells: Array


def two_halo_spectrum(halos: ShellHalos, density: Array) -> Array:
    """In a shell whose linear density has this spectrum.

    The drawn halos' density is not linear in it, because it ends at 0. Its correlation function is
    a series in the density's, by Mehler's formula.
    """
    lmax, (placed, pixels) = len(density) - 1, placed_spectrum(density)
    if not (variance := modes(len(placed) - 1) @ placed / FULL_SKY):
        return np.zeros(lmax + 1)
    first, *higher = _hermite_coefficients(halos.biases, math.sqrt(variance)) @ halos.drawn
    linear = at_every_ell(
        halos.ells, np.array([first / math.sqrt(variance), halos.biases @ halos.smooth])
    )
    linear[0, len(placed) :] = 0
    spectrum = linear.sum(axis=0) ** 2 * density
    reach = min(lmax, 2 * len(placed))
    correlator = Correlator(2 * reach + 2 * len(placed), max(reach, len(placed)))
    powers = (correlator.correlation(placed) / variance) ** np.arange(2, _ORDERS + 1)[:, None]
    emission = at_every_ell(halos.ells, np.array(higher))[:, : reach + 1]
    # Halos fill their pixels evenly.
    window = np.exp(-((np.arange(reach + 1) * pixels.spacing) ** 2) / 12)
    beyond_linear = np.sum(emission**2 * correlator.spectrum(powers, reach), axis=0) * window
    return spectrum + fit_length(beyond_linear, lmax + 1)


def _hermite_coefficients(biases: Array, rms: float) -> Array:
    """Of `biased_density` in the normalised polynomials from the first order: (order, kind)."""
    thresholds, norms = density_thresholds(biases, rms)
    at_threshold = np.exp(-(thresholds**2) / 2) / math.sqrt(2 * math.pi) / norms
    polynomials = np.polynomial.hermite_e.hermevander(thresholds.clip(-10), _ORDERS - 2).T
    factorials = np.array([math.factorial(order) for order in range(2, _ORDERS + 1)], np.float64)
    higher = polynomials * at_threshold / np.sqrt(factorials)[:, None]
    return np.vstack([ndtr(-thresholds) / norms, higher])
