"""Errors from the scatter between regions of the sky."""

import math

import numpy as np

from nilcps._types import Array, IntArray

# Chance alone gives eigenvalues up to Marchenko and Pastur's edge, and rarely this much more.
_BEYOND_CHANCE = 1.3
# Of a correlation matrix. Variants that hardly differ have combinations without any variance.
_LEAST_EIGENVALUE = 1e-6


def compact_regions(vectors: Array, weights: Array, count: int) -> IntArray:
    """A label from 0 for each unit vector. The regions have about equal weight."""
    labels, waiting, used = np.zeros(len(vectors), np.intp), [(np.arange(len(vectors)), count)], 0
    while waiting:
        members, parts = waiting.pop()
        if (parts := min(parts, len(members))) <= 1:
            labels[members], used = used, used + 1
            continue
        some = vectors[members[:: len(members) // 2000 + 1]]
        longest = np.linalg.eigh(np.cov(some.T, bias=True))[1][:, -1]
        members = members[np.argsort(vectors[members] @ longest)]
        running = np.cumsum(weights[members]) - weights[members] / 2
        cut = np.searchsorted(running, weights[members].sum() * (parts // 2) / parts)
        cut = np.clip(cut, 1, len(members) - 1)
        waiting += [(members[:cut], parts // 2), (members[cut:], parts - parts // 2)]
    return labels


def deviations(parts: Array, shares: Array) -> Array:
    """Rows U with Uᵀ U the covariance of a sum, from what each region adds to it.

    ``shares`` are what each should add, and sum to 1 over the first axis.
    """
    return (parts - shares * parts.sum(axis=0)) / np.sqrt(np.maximum(1 - shares, 1e-3))


def whitening(covariance: Array, least: float = _LEAST_EIGENVALUE) -> tuple[Array, Array]:
    """W and its inverse L, with W C Wᵀ = 1 and L Lᵀ = C, on the combinations that vary."""
    scale = np.sqrt(np.clip(np.diag(covariance), 0, None))
    safe = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(safe, safe))
    values, vectors = values[values > least], vectors[:, values > least]
    return (vectors / np.sqrt(values)).T / safe, scale[:, None] * vectors * np.sqrt(values)


def gaussian_draws(covariance: Array, count: int, rng: np.random.Generator) -> Array:
    """With shape (draw, value). Unlike `whitening`, it keeps the faintest directions too."""
    scale = np.sqrt(np.clip(np.diag(covariance), 0, None))
    safe = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(safe, safe))
    return rng.normal(size=(count, len(scale))) @ (vectors * np.sqrt(values.clip(0))).T * scale


def excess_deviations(gaussian: Array, rows: Array) -> Array:
    """What the `deviations` show beyond a Gaussian covariance, where chance cannot explain it.

    A few bright clusters add much to one combination of the bins, and little to all others. So
    this has the low rank of what it finds, and none of the jackknife's noise elsewhere.
    """
    whiten, colour = whitening(gaussian)
    white = rows @ whiten.T
    typical = np.median(white**2, axis=1) if white.size else np.zeros(1)
    if not typical.any():
        return np.zeros_like(rows)
    # Regions of unequal noise count as fewer.
    regions = typical.sum() ** 2 / np.sum(typical**2)
    edge = (1 + math.sqrt(len(whiten) / regions)) ** 2
    by_region, singular, directions = np.linalg.svd(white, full_matrices=False)
    is_significant = singular**2 > _BEYOND_CHANCE * edge
    return (
        by_region[:, is_significant]
        * np.sqrt(singular[is_significant] ** 2 - 1)
        @ directions[is_significant]
        @ colour.T
    )


def excess_over(gaussian: Array, rows: Array) -> Array:
    """The covariance of the `excess_deviations`."""
    excess = excess_deviations(gaussian, rows)
    return excess.T @ excess


def joint_covariance(first: Array, between: Array, second: Array) -> Array:
    """Of two vectors. Correlations above 1, which unlike approximations can give, are cut."""
    (white_1, colour_1), (white_2, colour_2) = whitening(first), whitening(second)
    left, correlations, right = np.linalg.svd(white_1 @ between @ white_2.T, full_matrices=False)
    between = colour_1 @ (left * np.minimum(correlations, 0.999)) @ right @ colour_2.T
    return np.block([[first, between], [between.T, second]])
