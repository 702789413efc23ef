"""Coupling matrices: the MASTER term as a linear function of the input spectrum."""

import numpy as np

from nilcps._progress import progress
from nilcps._sphere.harmonics import cross_spectra, fluctuation, lmax_of, mean
from nilcps._sphere.legendre import Correlator
from nilcps._terms.contracted import overlapping_pairs
from nilcps._terms.legs import Legs
from nilcps._types import Array


def coupling_matrices(first: Legs, second: Legs) -> Array:
    """K with ``aa_ww`` = K · C[a, a′], for the summed legs of two one-field components.

    Returns
    -------
    Shape (p, q, ℓ, ℓ′).
    """
    lmax = first.lmax
    weight_lmax = max(map(lmax_of, first.weights + second.weights))
    correlator = Correlator(2 * lmax + weight_lmax, max(lmax, weight_lmax))
    result = np.zeros((len(first.offset), len(second.offset), lmax + 1, lmax + 1))
    for n, m in progress(overlapping_pairs(first.filters, second.filters), "coupling matrices"):
        both = first.filters[n] * second.filters[m]
        inside = np.flatnonzero(both)
        ells = slice(inside[0], inside[-1] + 1)
        one, other = first.weights[n][:, 0], second.weights[m][:, 0]
        ripples = fluctuation(cross_spectra(one, other))
        for p, q in np.ndindex(result.shape[:2]):
            matrix = correlator.coupling(ripples[p, q], ells)
            # The means couple nothing, and adding them apart keeps the off-diagonal digits.
            matrix[np.diag_indices_from(matrix)] += mean(one[p]) * mean(other[q])
            result[p, q, ells, ells] += both[ells, None] * matrix * both[ells]
    return result
