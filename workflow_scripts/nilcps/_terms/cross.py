"""The cross-spectrum of an ILC map with any other map."""

from nilcps._sphere.harmonics import FULL_SKY, constant, cross_spectra, fit_length, mean, with_lmax
from nilcps._terms.legs import MAP, Legs
from nilcps._types import Array

CROSS_TERM_NAMES = ("w_aa", "a_aw", "aaw")


def cross_terms(legs: Legs, other: Array) -> Array:
    """Σ h w̄ C[A,T′], Σ h Ā C[δw,T′] and Σ h C[P,T′], with shape (term, p, ℓ)."""
    terms = fit_length(cross_spectra(legs.pieces, other), legs.lmax + 1)
    terms[MAP, :, 0] += FULL_SKY * legs.offset * mean(other)
    return terms


def term_alm(legs: Legs, lmax: int) -> Array:
    """The part of the ILC maps behind each of those terms, with shape (term, p, coefficient)."""
    alm = with_lmax(legs.pieces, lmax).copy()
    alm[MAP, :, :1] += constant(legs.offset)
    return alm
