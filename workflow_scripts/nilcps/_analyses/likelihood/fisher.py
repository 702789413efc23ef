"""The likelihood near a point: its Fisher errors, and its response to an excess in the data."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nilcps._analyses.likelihood.model import Likelihood
from nilcps._analyses.likelihood.parameters import Priors, parameter
from nilcps._types import Array


@dataclass(frozen=True)
class Fisher:
    likelihood: Likelihood
    model: Array
    """The bandpowers at the point."""
    derivatives: Mapping[str, Array]
    """Of those, by each parameter."""
    priors: Priors

    @property
    def names(self) -> list[str]:
        return list(self.derivatives)

    def holding(self, names: Collection[str]) -> "Fisher":
        free = {
            name: derivative for name, derivative in self.derivatives.items() if name not in names
        }
        return replace(self, derivatives=free)

    @cached_property
    def design(self) -> Array:
        """D with the Fisher matrix DᵀD: a row for each pull of the data, and then for each prior.

        A flat prior counts as a Gaussian as wide as its range, so that D always has full rank.
        """
        pulls = self.likelihood.expected_pulls(self.model, np.array([*self.derivatives.values()]))
        widths = [
            self.priors[name][1] if name in self.priors else range_of(name) for name in self.names
        ]
        return np.vstack([pulls.T, np.diag(1 / np.array(widths))])

    @cached_property
    def _estimator(self) -> Array:
        """From pulls to parameters, whose units differ by many decades."""
        norms = np.linalg.norm(self.design, axis=0)
        return np.linalg.pinv(self.design / norms, rtol=0) / norms[:, None]

    @property
    def covariance(self) -> Array:
        return self._estimator @ self._estimator.T

    @property
    def sigmas(self) -> dict[str, float]:
        return dict(zip(self.names, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    def shifts(self, excess: Array) -> Array:
        """Of the best fit, for data that hold an ``excess``: (…, parameter)."""
        pulls = self.likelihood.expected_pulls(self.model, excess)
        return pulls @ self._estimator[:, : self.model.size].T

    def chi2_after_fitting(self, pulls: Array, rng: np.random.Generator) -> Array:
        """Of skies with these pulls (sky, bandpower), and with priors that err as they say."""
        has_prior = [name in self.priors for name in self.names]
        both = np.hstack([pulls, rng.normal(size=(len(pulls), len(has_prior))) * has_prior])
        return np.sum((pulls - both @ (self.design[: self.model.size] @ self._estimator).T) ** 2, 1)

    def widening(self, narrower: "Fisher", names: Collection[str]) -> tuple[float, str]:
        """The largest ratio of the σ of one of these parameters to that in another fit."""
        wide, narrow = self.sigmas, narrower.sigmas
        return max((wide[name] / narrow[name], name) for name in names)


def range_of(name: str) -> float:
    return parameter(name).high - parameter(name).low
