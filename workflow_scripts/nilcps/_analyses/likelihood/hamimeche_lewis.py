"""Hamimeche and Lewis's (2008) variable, in which bandpowers of few modes are Gaussian.

Each argument holds a matrix between the fields for every bin: (bin, field, field).
"""

import numpy as np

from nilcps._types import Array

# Below it, x − ln x − 1 loses its digits, and two terms of the series have them all.
_SMALL = 1e-5


def g(x: Array) -> Array:
    """sign(x − 1) √(2 (x − ln x − 1))."""
    excess = x - 1
    exact = np.sign(excess) * np.sqrt(np.abs(2 * (excess - np.log1p(excess))))
    return np.where(np.abs(excess) < _SMALL, excess - excess**2 / 3, exact)


def matrix_power(matrices: Array, exponent: float) -> Array:
    """Raises `LinAlgError` unless they are positive definite."""
    values, vectors = np.linalg.eigh(matrices)
    if not values.min() > 0:
        raise np.linalg.LinAlgError("a matrix is not positive definite")
    return (vectors * values[:, None] ** exponent) @ vectors.mT


def gaussianised(observed: Array, model: Array, fiducial_root: Array) -> Array:
    """C_f^½ g(C^−½ Ĉ C^−½) C_f^½, which has the covariance of Ĉ at the fiducial C_f."""
    whitening = matrix_power(model, -0.5)
    values, vectors = np.linalg.eigh(whitening @ observed @ whitening)
    vectors = fiducial_root @ vectors
    return (vectors * g(values)[:, None]) @ vectors.mT


def linearised(excess: Array, model: Array, fiducial_root: Array) -> Array:
    """The same to first order, for Ĉ = C + ``excess``. That may have more axes in front."""
    scaling = fiducial_root @ matrix_power(model, -0.5)
    return scaling @ excess @ scaling.mT
