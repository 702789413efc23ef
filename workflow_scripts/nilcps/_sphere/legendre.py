"""Spectra as correlation functions, in which mode coupling is a product."""

from collections.abc import Iterator
from functools import lru_cache

import ducc0
import numpy as np

from nilcps._sphere.harmonics import FULL_SKY, fit_length, modes
from nilcps._types import Array

_MULTIPOLES_AT_ONCE = 256


class Correlator:
    """Converts between C_ℓ and ξ(θ) on Gauss–Legendre nodes, exactly up to ``degree`` in cos θ.

    The MASTER sum

        M[c, d]_ℓ = (1/4π) Σ (2ℓ₂+1)(2ℓ₃+1) (ℓ ℓ₂ ℓ₃; 0 0 0)² c_ℓ₂ d_ℓ₃

    is ``spectrum(correlation(c) * correlation(d), L)`` when ``degree`` ≥ L_c + L_d + L.
    """

    def __init__(self, degree: int, lmax: int) -> None:
        nodes = _node_count(degree)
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


def master_products(spectra: Array, other: Array) -> Array:
    """M[c, ``other``] for each row c of ``spectra``. It holds only a few polynomials at a time."""
    lmax, longest = spectra.shape[-1] - 1, max(spectra.shape[-1], len(other))
    nodes = _node_count(2 * lmax + len(other) - 1)
    rows = np.vstack([fit_length(spectra, longest), fit_length(other, longest)])
    rows *= modes(longest - 1) / FULL_SKY
    by_parity = np.zeros((2, len(rows), nodes // 2))
    for start, north in _legendre_blocks(nodes, longest - 1):
        for at in (0, 1):
            by_parity[at] += rows[:, start + at : start + len(north) : 2].copy() @ north[at::2]
    (even, odd), areas = by_parity, 2 * ducc0.misc.GL_weights(nodes, 1)[: nodes // 2]
    products = even[:-1] * even[-1] + odd[:-1] * odd[-1], even[:-1] * odd[-1] + odd[:-1] * even[-1]
    result = np.empty(spectra.shape)
    for start, north in _legendre_blocks(nodes, lmax):
        for at in (0, 1):
            result[:, start + at : start + len(north) : 2] = products[at] @ (north[at::2] * areas).T
    return result


def _node_count(degree: int) -> int:
    """An even number, which lets the southern half mirror the northern one."""
    return 2 * (degree // 4 + 1)


@lru_cache(maxsize=1)
def _legendre_polynomials(nodes: int, lmax: int) -> Array:
    """P_ℓ(cos θ) with shape (ℓ, northern node)."""
    table = np.empty((lmax + 1, nodes // 2))
    for start, north in _legendre_blocks(nodes, lmax):
        table[start : start + len(north)] = north
    return table


def _legendre_blocks(nodes: int, lmax: int) -> Iterator[tuple[int, Array]]:
    """Some rows of `_legendre_polynomials` at a time, with their first ℓ, which is even.

    The recurrence runs in 1 − cos θ, which keeps its digits near θ = 0, where ξ is largest.
    """
    versine = 2 * np.sin(ducc0.misc.GL_thetas(nodes)[: nodes // 2] / 2) ** 2
    value, step = np.ones_like(versine), np.zeros_like(versine)
    for start in range(0, lmax + 1, _MULTIPOLES_AT_ONCE):
        north = np.empty((min(_MULTIPOLES_AT_ONCE, lmax + 1 - start), len(versine)))
        for ell, row in enumerate(north, start):
            row[:] = value
            step = (ell * step - (2 * ell + 1) * versine * value) / (ell + 1)
            value += step
        yield start, north
