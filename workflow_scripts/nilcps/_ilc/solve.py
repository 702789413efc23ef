"""The constrained minimum-variance weights of a covariance, for many pixels at once.

Matrix axes come first and pixel axes last. Looping over the few channels and vectorising over
pixels is several times faster than one LAPACK call per pixel.
"""

from collections.abc import Sequence

import numpy as np

from nilcps._types import Array, BoolArray

# A channel that the others predict to this fraction of its variance adds only rounding.
_SMALLEST_PIVOT = 1e-13
# Less lets gain errors cancel more of the signal, and more leaves more foregrounds.
_GAIN_LOADING = 4
_GAIN_ITERATIONS = 2


class SingularCovarianceError(ArithmeticError):
    """Some channel is a linear combination of the others."""


def ilc_weights(covariance: Array, preserved: Array, deprojected: Sequence[Array]) -> Array:
    """w = R⁻¹ G (Gᵀ R⁻¹ G)⁻¹ e₁, where G holds one preserved and all deprojected responses.

    Parameters
    ----------
    covariance
        R, with shape (channel, channel, *pixels). Only the lower triangle is read.
    preserved
        Responses, with shape (p, channel).
    deprojected
        For each p, responses with shape (component, channel).

    Returns
    -------
    Shape (preserved, channel, *pixels).
    """
    factor = _cholesky(covariance)
    # In whitened space the answer is the part of the response orthogonal to the deprojected ones.
    bases: dict[bytes, list[Array]] = {}
    weights = np.empty((len(preserved), *factor.shape[1:]))
    for p, (response, unwanted) in enumerate(zip(preserved, deprojected, strict=True)):
        basis = bases.setdefault(unwanted.tobytes(), [])
        for other in unwanted[len(basis) :]:
            vector = _orthogonal_part(_whiten(factor, other), basis)
            basis.append(vector / np.sqrt(_dot(vector, vector)))
        vector = _orthogonal_part(_whiten(factor, response), basis)
        weights[p] = _back_substitute(factor, vector)
        weights[p] /= np.tensordot(response, weights[p], 1)
    return weights


def with_gain_errors(covariance: Array, response: Array, sigmas: Array) -> Array:
    """R + diag(ε g²) S, for gains that are known to ``sigmas``. S is the signal's local variance.

    A gain error δ puts δ × the signal into the differences of the channels, with which the ILC
    cancels the signal (Dick et al. 2010). Under this added noise, it loses at most 2 Σ δ² / ε of
    the signal's power. With ε ∝ σ, that stays a small part of the calibration's own error.
    """
    shares = _GAIN_LOADING * (len(sigmas) - 1) * sigmas * response**2
    diagonal, loaded = np.diag_indices(len(sigmas)), covariance
    # The first ILC may have cancelled most of the signal, so its variance is too low an S.
    for _ in range(_GAIN_ITERATIONS):
        whitened = _whiten(_cholesky(loaded), response)
        loaded = covariance.copy()
        loaded[diagonal] += np.multiply.outer(shares, 1 / _dot(whitened, whitened))
    return loaded


def whitened_modes(covariance: Array, reference: Array) -> tuple[Array, Array, Array]:
    """The rising λ, B and B⁻¹ with ``covariance`` = B λ Bᵀ and ``reference`` = B Bᵀ.

    Unlike in the arguments, the matrix axes of the results come last.
    """
    factor = _cholesky(reference)
    inverse = np.stack([_whiten(factor, unit) for unit in np.eye(len(factor))], axis=1)
    factor, inverse, covariance = (
        np.ascontiguousarray(np.moveaxis(array, (0, 1), (-2, -1)))
        for array in (factor, inverse, covariance)
    )
    values, vectors = np.linalg.eigh(inverse @ covariance @ inverse.mT)
    return values, factor @ vectors, vectors.mT @ inverse


def cross_split_covariance(auto: Array, noise: Array, floor: float) -> tuple[Array, BoolArray]:
    """``auto`` − ``noise``, made positive definite, and the pixels in which it was not.

    In the basis where ``auto`` is the identity, an eigenvalue λ is the share of the sky in that
    combination of channels, and has a sampling error of about ``floor``. It becomes
    (λ + √(λ² + 4 floor²)) / 2, which is smooth, so that the weights are.
    """
    noise_shares, basis, _ = whitened_modes(noise, auto)
    shares = 1 - noise_shares
    raised = (shares + np.hypot(shares, 2 * floor)) / 2
    covariance = (basis * raised[..., None, :]) @ basis.swapaxes(-1, -2)
    return np.moveaxis(covariance, (-2, -1), (0, 1)), np.any(shares <= 0, axis=-1)


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("i...,i...->...", first, second)


def _cholesky(covariance: Array) -> Array:
    factor = np.zeros(covariance.shape)
    for i in range(len(covariance)):
        for j in range(i):
            remainder = covariance[i, j] - _dot(factor[i, :j], factor[j, :j])
            factor[i, j] = remainder / factor[j, j]
        pivot = covariance[i, i] - _dot(factor[i, :i], factor[i, :i])
        if not np.all(pivot > _SMALLEST_PIVOT * np.abs(covariance[i, i])):
            raise SingularCovarianceError
        factor[i, i] = np.sqrt(pivot)
    return factor


def _whiten(factor: Array, response: Array) -> Array:
    """L⁻¹ g."""
    result = np.empty(factor.shape[1:])
    for i in range(len(factor)):
        result[i] = (response[i] - _dot(factor[i, :i], result[:i])) / factor[i, i]
    return result


def _back_substitute(factor: Array, vector: Array) -> Array:
    """L⁻ᵀ v."""
    result = np.empty_like(vector)
    for i in reversed(range(len(factor))):
        result[i] = (vector[i] - _dot(factor[i + 1 :, i], result[i + 1 :])) / factor[i, i]
    return result


def _orthogonal_part(vector: Array, basis: list[Array]) -> Array:
    # The second pass removes what rounding left of nearly parallel responses.
    for direction in basis + basis:
        vector = vector - direction * _dot(direction, vector)
    return vector
