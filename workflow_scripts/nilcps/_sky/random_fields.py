"""Gaussian and lognormal fields, and white noise."""

import hashlib

import numpy as np

from nilcps._errors import InputError
from nilcps._sky.beams import ARCMIN
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import FULL_SKY, field_size, filtered, modes
from nilcps._sphere.legendre import Correlator
from nilcps._types import Array


def random_stream(seed: int, realisation: int, *names: str) -> np.random.Generator:
    """A generator that depends on its names, not on what else is drawn or in which order."""
    digest = hashlib.sha256("/".join(names).encode()).digest()
    return np.random.default_rng([seed, realisation, int.from_bytes(digest[:16], "little")])


def gaussian_field(spectrum: Array, rng: np.random.Generator) -> Array:
    """A Gaussian field with this C_ℓ. A longer spectrum leaves the low multipoles unchanged."""
    return filtered(rng.standard_normal(field_size(len(spectrum) - 1)), np.sqrt(spectrum))


def white_noise(level_uk_arcmin: float, lmax: int, rng: np.random.Generator) -> Array:
    """Noise in K with C_ℓ = level². Deconvolving the beam gives it Knox's spectrum."""
    return gaussian_field(np.full(lmax + 1, (1e-6 * level_uk_arcmin * ARCMIN) ** 2), rng)


def lognormal_field(spectrum: Array, contrast: float, rng: np.random.Generator) -> Array:
    """λ (exp(G − σ²/2) − 1) with this C_ℓ, where G is Gaussian and λ = rms / ``contrast``.

    G has the correlation function ln(1 + ξ/λ²). Multipoles at which that would need negative
    power get none, so they come out louder than ``spectrum``.
    """
    lmax = len(spectrum) - 1
    variance = float(modes(lmax) @ spectrum) / FULL_SKY
    if variance == 0:
        return np.zeros(field_size(lmax))
    shift = np.sqrt(variance) / contrast
    correlator = Correlator(3 * lmax, lmax)
    correlation = correlator.correlation(spectrum) / shift**2
    if correlation.min() <= -1:
        largest = contrast / np.sqrt(-correlation.min())
        raise InputError(
            f"contrast: no lognormal field has this spectrum and a contrast of {contrast:g}. "
            f"Use less than {largest:.2f}."
        )
    gaussian = np.clip(correlator.spectrum(np.log1p(correlation), lmax), 0, None)
    grid = Grid(3 * lmax)
    exponent = grid.synthesise(gaussian_field(gaussian, rng))
    exponent -= modes(lmax) @ gaussian / FULL_SKY / 2
    return shift * grid.analyse(np.expm1(exponent, out=exponent), lmax)
