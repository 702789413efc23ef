"""The best fit, by Gauss–Newton steps. The theory is slow, so only it is linearised."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from nilcps._analyses.likelihood import diagnostics
from nilcps._analyses.likelihood.fisher import Fisher, range_of
from nilcps._analyses.likelihood.model import Likelihood
from nilcps._analyses.likelihood.parameters import WHOLE_RANGES, Priors, Ranges, ends_of, parameter
from nilcps._analyses.likelihood.theory import PRIMORDIAL, Theory
from nilcps._errors import InputError
from nilcps._progress import PROGRESS
from nilcps._types import Array

# Lengths of a step, in σ. Below the first, the fit has converged. Below the second, CAMB's
# numerical noise can hide what it gains. Within the third, the derivatives still hold.
_CONVERGED, _NOISY, _NEAR = 0.02, 0.1, 0.5
_MOST_DERIVATIVES, _MOST_STEPS, _MOST_HALVINGS = 10, 5, 6
_FAR_FROM_A_PRIOR = 100

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Fit:
    best: dict[str, float]
    """The cosmological parameters, and then the amplitudes."""
    fisher: Fisher
    chi2: float
    """Of the bandpowers, without the priors."""

    @property
    def dof(self) -> float:
        """The expected χ². A parameter counts as far as the data decide it, and not its prior."""
        sigmas, priors = self.fisher.sigmas, self.fisher.priors
        of_priors = sum((sigmas[name] / priors[name][1]) ** 2 for name in sigmas if name in priors)
        return self.fisher.model.size - len(sigmas) + of_priors

    @property
    def pte(self) -> float:
        """Of a larger χ²."""
        from scipy.special import chdtrc

        return float(chdtrc(self.dof, self.chi2)) if self.dof > 0 else 1.0


@dataclass(frozen=True)
class _Point:
    values: Array
    model: Array
    cost: float
    """χ² with the priors."""


class _Search:
    def __init__(
        self,
        likelihood: Likelihood,
        theory: Theory,
        cosmological: list[str],
        priors: Priors,
        ranges: Ranges,
    ) -> None:
        self._likelihood, self._theory, self._priors = likelihood, theory, priors
        self._cosmological, self.names = cosmological, cosmological + likelihood.amplitudes
        self._ends = np.array([ends_of(name, ranges) for name in self.names])
        gaussians = [priors.get(name, (0, math.inf)) for name in self.names]
        self._means, self._widths = np.transpose(gaussians)

    def named(self, values: Array) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))

    def first(self, start: Array) -> _Point:
        """No step would cross the countless σ to a prior of almost no width, so start in it."""
        is_far = np.abs(start - self._means) > _FAR_FROM_A_PRIOR * self._widths
        return self.at(np.clip(np.where(is_far, self._means, start), *self._ends.T))

    def at(self, values: Array) -> _Point:
        point, likelihood = self.named(values), self._likelihood
        model = likelihood.signal(self._theory(point)) + likelihood.residuals(point)
        return _Point(values, model, float(np.sum(self._pulls(values, model) ** 2)))

    def _pulls(self, values: Array, model: Array) -> Array:
        return np.append(self._likelihood.pulls(model), (values - self._means) / self._widths)

    def derivatives(self, point: _Point) -> dict[str, Array]:
        derivatives, likelihood = {}, self._likelihood
        # The theory has just been at this point, and still has its transfer functions.
        for name in sorted(self._cosmological, key=lambda name: name not in PRIMORDIAL):
            derivatives[name] = self._derivative(point, name)
        derivatives |= dict(zip(likelihood.amplitudes, likelihood.templates, strict=True))
        return {name: derivatives[name] for name in self.names}

    def _derivative(self, point: _Point, name: str) -> Array:
        """Central, unless the range or the theory ends on one side."""
        definition, centre = parameter(name), self.named(point.values)
        ends = self._ends[self.names.index(name)]
        signals = {centre[name]: point.model - self._likelihood.residuals(centre)}
        for end in np.clip(centre[name] + np.array([-definition.step, definition.step]), *ends):
            try:
                signals[end] = self._likelihood.signal(self._theory(centre | {name: end}))
            except InputError:
                if end > centre[name] and len(signals) == 1:
                    raise
        low, high = min(signals), max(signals)
        return (signals[high] - signals[low]) / (high - low)

    def fisher(self, point: _Point, derivatives: Mapping[str, Array]) -> Fisher:
        return Fisher(self._likelihood, point.model, derivatives, self._priors)

    def step(self, point: _Point, fisher: Fisher) -> Array:
        """To the best fit of a theory that is linear."""
        units = 1 / np.linalg.norm(fisher.design, axis=0)
        derivatives = np.array([*fisher.derivatives.values()])
        ranges = np.array([range_of(name) for name in self.names])

        def pulls(scaled: Array) -> Array:
            step = scaled * units
            model = point.model + np.tensordot(step, derivatives, 1)
            # The last hold a combination that the data do not see where it is.
            return np.append(self._pulls(point.values + step, model), step / ranges)

        bounds = (self._ends.T - point.values) / units
        start = np.zeros(len(units))
        return units * least_squares(pulls, start, "3-point", bounds, method="dogbox").x

    def descended(self, point: _Point, step: Array) -> _Point | None:
        """The first better point along a step that is halved again and again."""
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            try:
                trial = self.at(np.clip(point.values + share * step, *self._ends.T))
            except InputError:  # The theory has no such universe.
                continue
            if trial.cost <= point.cost:
                return trial
        return None


def best_fit(
    likelihood: Likelihood,
    theory: Theory,
    start: Mapping[str, float],
    priors: Priors,
    ranges: Ranges = WHOLE_RANGES,
) -> Fit:
    """Of the cosmological parameters in ``start``, and of the likelihood's amplitudes."""
    search = _Search(likelihood, theory, list(start), priors, ranges)
    point = search.first(np.array([*start.values(), *[1.0] * len(likelihood.amplitudes)]))
    for attempt in range(_MOST_DERIVATIVES):
        origin, fisher = point, search.fisher(point, search.derivatives(point))
        if attempt == 0:
            diagnostics.refuse_unconstrained(fisher)
        for _ in range(_MOST_STEPS):
            step = search.step(point, fisher)
            length = float(np.linalg.norm(fisher.design @ step))
            better = None if length < _CONVERGED else search.descended(point, step)
            if better is None:
                break
            point = better
        _log.log(PROGRESS, "fit: χ² = %.2f after round %d", point.cost, attempt + 1)
        moved = np.linalg.norm(fisher.design @ (point.values - origin.values))
        if length < _NOISY and moved < _NEAR:
            at_best = search.fisher(point, fisher.derivatives)
            return Fit(search.named(point.values), at_best, likelihood.chi_squared(point.model))
        if point is origin:
            break
    where = ", ".join(f"{name} = {value:.4g}" for name, value in search.named(point.values).items())
    raise InputError(
        f"likelihood: the fit does not converge. It stopped at χ² = {point.cost:.1f} for "
        f"{point.model.size} bandpowers, with {where}. {diagnostics.advice_for(fisher)}"
    )
