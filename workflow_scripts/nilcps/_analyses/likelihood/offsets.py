"""What is added to the data and to the model, so that their scatter follows their power."""

from collections.abc import Sequence

import numpy as np

from nilcps._analyses.likelihood.model import as_matrices, field_indices
from nilcps._sky.beams import transfer
from nilcps._types import Array

# Data that lie further than this many σ from the fiducial sky have another signal.
_CHANCE = 3


def noise_of_splits(
    auto: Array, cross: Array, error: Array, signal: Array, splits: int, spectra: Sequence[str]
) -> Array:
    """The noise in ``auto``, estimated so that it does not scatter with ``cross``.

    Their difference alone is low where ``cross`` is high by chance. Those bins would weigh more,
    and bias the fit. This is the least-variance estimate, given the fiducial ``signal``.
    """
    noise = np.equal(*field_indices(spectra))[:, None] * np.clip(auto - cross, 0, None)
    share = transfer((splits - 1) * (signal + noise) ** 2 + noise**2, noise**2)
    chance = np.clip(cross - signal, -_CHANCE * error, _CHANCE * error)
    return np.clip(noise + share * chance, 0, None)


def cross_split_offset(noise: Array, signal: Array, splits: int) -> Array:
    """O, such that (S + O)² has the slope in S of the variance, (S + N)² + N² / (splits − 1)."""
    return noise + transfer((splits - 1) * (np.abs(signal) + noise), noise**2)


def mask_offset(covariance: Array, spectra: Sequence[str]) -> Array:
    """The part of each bandpower's σ that the other bins of its spectrum explain.

    Undoing a mask subtracts the neighbours' power, so a bin can come near zero far more easily
    than a sum of squares. On the whole sky, this is zero.
    """
    size = len(covariance) // len(spectra)
    result = np.zeros((len(spectra), size))
    for at in np.flatnonzero(np.equal(*field_indices(spectra))):
        block = covariance[at * size : (at + 1) * size, at * size : (at + 1) * size]
        errors = np.sqrt(np.diag(block))
        alone = 1 / np.diag(np.linalg.inv(block / np.outer(errors, errors)))
        result[at] = errors * np.sqrt(np.clip(1 - alone, 0, 1))
    return result


def lift(bandpowers: Array, errors: Array, spectra: Sequence[str]) -> Array:
    """What makes each of the ``bandpowers`` (any, spectrum, bin) positive definite, by 1σ.

    Masks and splits can leave a bin without power. A larger offset makes its form more Gaussian.
    """
    is_auto = np.equal(*field_indices(spectra))
    scale = np.sqrt(errors[is_auto].T)
    in_sigmas = as_matrices(bandpowers, spectra) / (scale[:, :, None] * scale[:, None])
    lowest = np.linalg.eigvalsh(in_sigmas).min(axis=(0, 2))
    return is_auto[:, None] * errors * np.where(lowest > 0, 0, 1 - lowest)
