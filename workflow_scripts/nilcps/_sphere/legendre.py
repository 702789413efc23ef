"""Spectra as correlation functions, in which mode coupling is a product."""

from functools import lru_cache

import ducc0
import numpy as np

from nilcps._sphere.harmonics import FULL_SKY, modes
from nilcps._types import Array


class Correlator:
    """Converts between C_ℓ and ξ(θ) on Gauss–Legendre nodes, exactly up to ``degree`` in cos θ.

    The MASTER sum

        M[c, d]_ℓ = (1/4π) Σ (2ℓ₂+1)(2ℓ₃+1) (ℓ ℓ₂ ℓ₃; 0 0 0)² c_ℓ₂ d_ℓ₃

    is ``spectrum(correlation(c) * correlation(d), L)`` when ``degree`` ≥ L_c + L_d + L.
    """

    def __init__(self, degree: int, lmax: int) -> None:
        # An even number of nodes lets the southern half mirror the northern one.
        nodes = 2 * (degree // 4 + 1)
        self._north = _legendre_polynomials(nodes, lmax)
        self.areas: Array = ducc0.misc.GL_weights(nodes, 1)

    def series(self, coefficients: Array) -> Array:
        """Σ c_ℓ P_ℓ(cos θ), on the last axis."""
        length = coefficients.shape[-1]
        rows = coefficients.reshape(-1, length)
        even, odd = (rows[:, at::2].copy() @ self._north[at:length:2] for at in (0, 1))
        return np.hstack([even + odd, (even - odd)[:, ::-1]]).reshape(*coefficients.shape[:-1], -1)

    def correlation(self, spectra: Array) -> Array:
        """ξ(θ) = Σ (2ℓ+1)/(4π) C_ℓ P_ℓ(cos θ), on the last axis."""
        return self.series(spectra * (modes(spectra.shape[-1] - 1) / FULL_SKY))

    def spectrum(self, correlations: Array, lmax: int) -> Array:
        """C_ℓ = ∫ ξ(θ) P_ℓ(cos θ) dΩ, on the last axis."""
        north, south = np.hsplit((correlations * self.areas).reshape(-1, len(self.areas)), 2)
        spectra = np.empty((len(north), lmax + 1))
        spectra[:, 0::2] = (north + south[:, ::-1]) @ self._north[0 : lmax + 1 : 2].T
        spectra[:, 1::2] = (north - south[:, ::-1]) @ self._north[1 : lmax + 1 : 2].T
        return spectra.reshape(*correlations.shape[:-1], lmax + 1)

    def coupling(self, spectrum: Array, ells: slice) -> Array:
        """The matrix K with M[c, spectrum] = K c, for rows and columns in ``ells``."""
        ell, north = np.arange(ells.start, ells.stop), self._north[ells]
        polynomials = np.hstack([north, (-1.0) ** ell[:, None] * north[:, ::-1]])
        matrix = (polynomials * (self.correlation(spectrum) * self.areas)) @ polynomials.T
        # Rounding outside the triangle condition would let a steep spectrum leak.
        matrix[np.abs(ell[:, None] - ell) >= len(spectrum)] = 0
        return matrix * (2 * ell + 1) / FULL_SKY


@lru_cache(maxsize=1)
def _legendre_polynomials(nodes: int, lmax: int) -> Array:
    """P_ℓ(cos θ) with shape (ℓ, northern node).

    The recurrence runs in 1 − cos θ, which keeps its digits near θ = 0, where ξ is largest.
    """
    half = nodes // 2
    versine = 2 * np.sin(ducc0.misc.GL_thetas(nodes)[:half] / 2) ** 2
    north = np.ones((lmax + 1, half))
    step = np.zeros(half)
    for ell in range(lmax):
        step = (ell * step - (2 * ell + 1) * versine * north[ell]) / (ell + 1)
        north[ell + 1] = north[ell] + step
    return north
