"""The likelihood of the compressed summary, and its posterior under flat priors.

Parameters are scaled so that the prior is the unit cube.
"""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy import optimize, stats
from sklearn.linear_model import GammaRegressor, LinearRegression
from sklearn.preprocessing import PolynomialFeatures

from nilcps._analyses.inference.tempering import tempered
from nilcps._types import Array

_SKIES_PER_COEFFICIENT = 25
# The proposal is this much wider than the likelihood, and the prior supplies a share of it.
_PROPOSAL_WIDTH = 2.0
_PRIOR_SHARE = 4
_LEAST_EFFICIENCY = 1 / 8
_MOST_FREEDOM = 100
# An interval that is this little longer than the shortest one may start at the prior's edge.
_NEARLY_SHORTEST = 1.02


def polynomial(simulations: int, parameters: int, highest: int) -> PolynomialFeatures:
    """The highest degree that these simulations can fit, and at least a line."""
    for degree in range(highest, 0, -1):
        terms = PolynomialFeatures(degree, include_bias=False).fit(np.zeros((1, parameters)))
        if terms.n_output_features_ * _SKIES_PER_COEFFICIENT <= simulations:
            break
    return terms


@dataclass(frozen=True)
class Samples:
    points: Array
    weights: Array
    """They sum to 1."""
    independent_share: float = 1

    @property
    def mean(self) -> Array:
        return self.weights @ self.points

    @property
    def sigma(self) -> Array:
        return np.sqrt(self.weights @ (self.points - self.mean) ** 2)

    @property
    def effective_size(self) -> float:
        return float(self.independent_share / np.sum(self.weights**2))

    def quantiles(self, parameter: int, shares: Array) -> Array:
        order = np.argsort(self.points[:, parameter])
        weights = self.weights[order]
        return np.interp(shares, np.cumsum(weights) - weights / 2, self.points[order, parameter])

    def interval(self, parameter: int, share: float) -> tuple[float, float]:
        """The shortest that holds this share. Against an edge of the prior, it is a limit."""
        starts = np.linspace(0, 1 - share, 65)
        low, high = self.quantiles(parameter, np.array([starts, starts + share]))
        shortest = int(np.argmin(high - low))
        allowed = _NEARLY_SHORTEST * (high - low)[shortest]
        if high[0] <= allowed:
            return 0.0, float(high[0])
        if 1 - low[-1] <= allowed:
            return float(low[-1]), 1.0
        return float(low[shortest]), float(high[shortest])


class Likelihood:
    """A Student's t whose centre and widths are polynomials in the parameters."""

    def __init__(self, summaries: Array, parameters: Array) -> None:
        simulations, count = parameters.shape
        self._for_centre, self._for_width = (polynomial(simulations, count, n) for n in (3, 2))
        weights = np.ones_like(summaries)
        for _ in range(2):
            inputs = self._for_centre.transform(2 * parameters - 1)
            self._centres = [
                LinearRegression().fit(inputs, column, weight)
                for column, weight in zip(summaries.T, weights.T, strict=True)
            ]
            residuals = summaries - self.centre(parameters)
            residuals *= np.sqrt(simulations / max(simulations - inputs.shape[1] - 1, 1))
            # Magnitudes, unlike squares, leave one outlier little say.
            self._widths = [
                GammaRegressor(alpha=1 / simulations).fit(
                    self._for_width.transform(2 * parameters - 1), np.abs(column) + 1e-12
                )
                for column in residuals.T
            ]
            weights = self._width(parameters) ** -2
        pulls = residuals / self._width(parameters)
        covariance = pulls.T @ pulls / simulations + 1e-9 * np.eye(count)

        def distribution(logs: Array) -> stats.rv_continuous:
            return stats.multivariate_t(shape=np.exp(logs[0]) * covariance, df=np.exp(logs[1]))

        bounds = [(-3, 1), np.log([2.5, min(_MOST_FREEDOM, simulations)])]
        best = optimize.minimize(
            lambda x: -distribution(x).logpdf(pulls).sum(), [0, 2], bounds=bounds
        )
        self._pulls = distribution(best.x)

    def centre(self, parameters: Array) -> Array:
        inputs = self._for_centre.transform(2 * parameters - 1)
        return np.transpose([inputs @ centre.coef_ + centre.intercept_ for centre in self._centres])

    def _width(self, parameters: Array) -> Array:
        inputs = self._for_width.transform(2 * parameters - 1)
        return np.exp(
            np.transpose([inputs @ width.coef_ + width.intercept_ for width in self._widths])
        )

    def slope(self, at: Array) -> Array:
        """∂ centre / ∂ parameters."""
        steps = 1e-4 * np.eye(len(at))
        return (self.centre(at + steps) - self.centre(at - steps)).T / 2e-4

    def posterior(self, summary: Array, size: int) -> Samples:
        """By importance sampling where a Gaussian is a good proposal, and else by tempering."""
        samples = self._by_importance(summary, size)
        if samples.effective_size >= _LEAST_EFFICIENCY * size:
            return samples
        points, share = tempered(partial(self.log_density, summary), len(summary), size // 2)
        return Samples(points, np.full(len(points), 1 / len(points)), share)

    def log_density(self, summary: Array, points: Array) -> Array:
        widths = self._width(points)
        logs = self._pulls.logpdf((summary - self.centre(points)) / widths)
        return logs - np.log(widths).sum(axis=1)

    def _by_importance(self, summary: Array, size: int) -> Samples:
        """With Sobol points, so that it needs no chain and no luck."""
        uniform, normal = _sobol(len(summary), size)
        start = np.clip(summary, 0, 1)
        inverse = np.linalg.pinv(self.slope(start))
        middle = np.clip(start + inverse @ (summary - self.centre(start[None])[0]), 0, 1)
        spread = _PROPOSAL_WIDTH * inverse * self._width(middle[None])
        covariance = spread @ self._pulls.shape @ spread.T + 1e-12 * np.eye(len(summary))
        near = middle + normal @ np.linalg.cholesky(covariance).T
        points = np.vstack([near[np.all((near >= 0) & (near <= 1), axis=1)], uniform])
        proposal = len(near) * stats.multivariate_normal.pdf(points, middle, covariance, True)
        logs = self.log_density(summary, points) - np.log(proposal + len(uniform))
        weights = np.exp(logs - logs.max())
        return Samples(points, weights / weights.sum())


@cache
def _sobol(dimensions: int, size: int) -> tuple[Array, Array]:
    points = stats.qmc.Sobol(dimensions, seed=0).random(size)
    return points[: size // _PRIOR_SHARE], stats.norm.ppf(points)
