"""Sequential Monte Carlo on the unit cube, for posteriors that no Gaussian resembles."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special, stats

from nilcps._types import Array

Density = Callable[[Array], Array]
"""The log of the likelihood of each point."""

# Each stage raises the likelihood's power as far as leaves this share of effective points.
_KEPT_SHARE = 0.4
# Points move until they correlate this little with where they were: in a stage, and in the last.
_MIXED, _LAST_MIXED, _MOST_MOVES = 0.4, 0.05, 60
_ACCEPTANCE = 0.3


def tempered(density: Density, dimensions: int, size: int) -> tuple[Array, float]:
    """Equally weighted points, and the share of them that count as independent."""
    rng = np.random.default_rng(0)
    points = stats.qmc.Sobol(dimensions, seed=0).random(size)
    logs, power, stride = density(points), 0.0, 1.7 / np.sqrt(dimensions)
    while power < 1:
        step = _next_step(logs, 1 - power)
        power = 1.0 if step == 1 - power else power + step
        shares = np.cumsum(np.exp(step * (logs - logs.max())))
        chosen = np.searchsorted(shares, shares[-1] * (np.arange(size) + 0.5) / size)
        start, points, logs = points[chosen], points[chosen], logs[chosen]
        for move in range(_MOST_MOVES):
            is_jump = move % 2 == 0
            trial, odds = _jump(points, rng) if is_jump else _walk(points, stride, rng)
            trial_density = density(np.clip(trial, 0, 1))
            taken = power * (trial_density - logs) + odds > -rng.exponential(size=size)
            points[taken], logs[taken] = trial[taken], trial_density[taken]
            stride *= 1 if is_jump else np.exp(taken.mean() - _ACCEPTANCE)
            memory = np.diag(np.corrcoef(start.T, points.T), dimensions).max()
            if memory < (_MIXED if power < 1 else _LAST_MIXED):
                break
    return points, float(min((1 - memory) / (1 + memory), 1))


def _walk(points: Array, stride: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Along differences of points, which follow a straight degeneracy however narrow."""
    trial = points + stride * (rng.permutation(points) - rng.permutation(points))
    return trial, np.where(np.all((trial > 0) & (trial < 1), axis=1), 0, -np.inf)


def _jump(points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """To a Gaussian in the points' normal quantiles, where the cube has no walls."""
    old = special.ndtri(np.clip(points, 1e-15, 1 - 1e-15))
    middle, factor = old.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(old.T)))
    new = middle + rng.standard_normal(old.shape) @ factor.T

    def prior_over_proposal(quantiles: Array) -> Array:
        whitened = (quantiles - middle) @ np.linalg.inv(factor).T
        return np.sum(whitened**2 - quantiles**2, axis=1) / 2

    return special.ndtr(new), prior_over_proposal(new) - prior_over_proposal(old)


def _next_step(logs: Array, left: float) -> float:
    def surplus(step: float) -> float:
        weights = np.exp(step * (logs - logs.max()))
        return float(weights.mean() ** 2 / np.mean(weights**2) - _KEPT_SHARE)

    return left if surplus(left) >= 0 else float(optimize.brentq(surplus, 0, left, xtol=1e-300))
