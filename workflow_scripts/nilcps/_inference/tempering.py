"""Sequential Monte Carlo on the unit cube, for posteriors that no Gaussian resembles."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, stats

from nilcps._types import Array

Density = Callable[[Array], Array]
"""The log of the likelihood of each point."""

# Each stage raises the likelihood's power as far as leaves this share of effective points.
_KEPT_SHARE = 0.4
_MOVES, _LAST_MOVES = 4, 20
_ACCEPTANCE = 0.3


def tempered(density: Density, dimensions: int, size: int) -> tuple[Array, Array]:
    """Points and their weights. Copies that never moved apart count as one point."""
    rng = np.random.default_rng(0)
    points = stats.qmc.Sobol(dimensions, seed=0).random(size)
    logs, power, stride = density(points), 0.0, 1.7 / np.sqrt(dimensions)
    while power < 1:
        step = _next_step(logs, 1 - power)
        power = 1.0 if step == 1 - power else power + step
        shares = np.cumsum(np.exp(step * (logs - logs.max())))
        chosen = np.searchsorted(shares, shares[-1] * (np.arange(size) + 0.5) / size)
        points, logs = points[chosen], logs[chosen]
        for _ in range(_MOVES if power < 1 else _LAST_MOVES):
            # Differences of points have the posterior's own shape.
            trial = points + stride * (rng.permutation(points) - rng.permutation(points))
            inside = np.all((trial >= 0) & (trial <= 1), axis=1)
            found = np.where(inside, density(np.clip(trial, 0, 1)), -np.inf)
            taken = power * (found - logs) > -rng.exponential(size=size)
            points[taken], logs[taken] = trial[taken], found[taken]
            stride *= np.exp(taken.mean() - _ACCEPTANCE)
    distinct, copies = np.unique(points, axis=0, return_counts=True)
    return distinct, copies / size


def _next_step(logs: Array, left: float) -> float:
    def surplus(step: float) -> float:
        weights = np.exp(step * (logs - logs.max()))
        return float(weights.mean() ** 2 / np.mean(weights**2) - _KEPT_SHARE)

    return left if surplus(left) >= 0 else float(optimize.brentq(surplus, 0, left, xtol=1e-300))
