"""The mean and the covariance of ln X, where X is a constant plus a Poisson sum of halos.

ln X = ∫ (e^(−t) − e^(−tX)) dt / t, and the mean of e^(−tX) is known in closed form. So both are
exact, and smooth in the parameters.
"""

import numpy as np

from nilcps._spectra.trispectrum import PoissonSum
from nilcps._types import Array

# ln t, for an X whose mean is 1. Rare clusters can put a typical X a hundred times lower.
_STEP = 0.5
_RATES = np.exp(np.arange(-18, 9, _STEP))


def _laplace(halos: PoissonSum, constant: Array) -> tuple[Array, Array, Array]:
    """The mean of X, e^(−tv) − 1 for each kind, and ln ⟨e^(−tX)⟩. They end in the axes (bin, t)."""
    mean = constant + halos.counts @ halos.powers
    rates = _RATES / mean[:, None]
    losses = np.expm1(-halos.powers[..., None] * rates)
    return mean, losses, np.tensordot(halos.counts, losses, 1) - constant[:, None] * rates


def geometric_mean(halos: PoissonSum, constant: Array) -> Array:
    """e^⟨ln X⟩ in each bin. Neither the halos' powers nor the ``constant`` may be negative."""
    mean, _, exponents = _laplace(halos, constant)
    return mean * np.exp(_STEP * np.sum(np.exp(-_RATES) - np.exp(exponents), axis=-1))


def log_covariance(halos: PoissonSum, constant: Array) -> Array:
    _, losses, exponents = _laplace(halos, constant)
    rows = []
    for own_losses, own_exponents in zip(losses.swapaxes(0, 1), exponents, strict=True):
        shared = np.tensordot(own_losses.T * halos.counts, losses, 1)
        together = np.exp(own_exponents[:, None, None] + exponents + shared)
        rows.append(np.sum(-together * np.expm1(-shared), axis=(0, 2)))
    return _STEP**2 * np.array(rows)
