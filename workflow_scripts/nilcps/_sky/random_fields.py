"""Gaussian and lognormal fields."""

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from nilcps._errors import InputError
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import FULL_SKY, alm_size, filtered, modes
from nilcps._sphere.legendre import Correlator
from nilcps._types import Array


def random_stream(seed: int, realisation: int, *names: str) -> np.random.Generator:
    """A generator that depends on its names, not on what else is drawn or in which order."""
    digest = hashlib.sha256("/".join(names).encode()).digest()
    return np.random.default_rng([seed, realisation, int.from_bytes(digest[:16], "little")])


def gaussian_alm(spectrum: Array, rng: np.random.Generator) -> Array:
    """A Gaussian field with this C_ℓ. A longer spectrum leaves the low multipoles unchanged."""
    return gaussian_rows(spectrum, [rng])[0]


def gaussian_rows(spectra: Array, rngs: Sequence[np.random.Generator]) -> Array:
    """A `gaussian_alm` from each generator, with one spectrum for all or one for each."""
    alm = np.empty((len(rngs), alm_size(spectra.shape[-1] - 1)))
    for row, rng in zip(alm, rngs, strict=True):
        rng.standard_normal(out=row)
    return filtered(alm, np.sqrt(spectra), out=alm)


def cl_of_dl(dl: Array) -> Array:
    ell = np.arange(1, len(dl))
    return np.concatenate([[0], dl[1:] * (2 * math.pi / (ell * (ell + 1)))])


def power_law_spectrum(dl: float, index: float, pivot: float, lmax: int) -> Array:
    """C_ℓ of D_ℓ = dl (ℓ / pivot)^index, from ℓ = 2."""
    return cl_of_dl(np.concatenate([[0, 0], dl * (np.arange(2, lmax + 1) / pivot) ** index]))


def polarisation_of(
    spectra: Array,
    for_t: np.random.Generator,
    for_e: np.random.Generator,
    for_b: np.random.Generator,
) -> Array:
    """E and B with the spectra TT, EE, BB and TE, to go with the T that ``for_t`` draws."""
    tt, ee, bb, te = spectra
    follows = np.divide(te, np.sqrt(tt), out=np.zeros_like(te), where=tt > 0)
    e_modes = filtered(gaussian_alm(np.ones_like(tt), for_t), follows)
    e_modes += gaussian_alm(np.clip(ee - follows**2, 0, None), for_e)
    return np.array([e_modes, gaussian_alm(bb, for_b)])


def lognormal_alm(spectrum: Array, contrast: float, rng: np.random.Generator) -> Array:
    """λ (exp(G − σ²/2) − 1) with this C_ℓ, where G is Gaussian and λ = rms / ``contrast``.

    G has the correlation function ln(1 + ξ/λ²). Multipoles at which that would need negative
    power get none, so they come out brighter than ``spectrum``.
    """
    lmax = len(spectrum) - 1
    variance = float(modes(lmax) @ spectrum) / FULL_SKY
    if variance == 0:
        return np.zeros(alm_size(lmax))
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
    exponent = grid.synthesise(gaussian_alm(gaussian, rng))
    exponent -= modes(lmax) @ gaussian / FULL_SKY / 2
    return shift * grid.analyse(np.expm1(exponent, out=exponent), lmax)
