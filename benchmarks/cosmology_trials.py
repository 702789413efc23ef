"""What the benchmarks and the tests of the likelihood share: many skies, and a fast theory."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from nilcps._analyses.likelihood.config import template_realisations
from nilcps._analyses.likelihood.expectation import Expectation, Selection
from nilcps._analyses.likelihood.fit import Fit
from nilcps._analyses.likelihood.model import Likelihood
from nilcps._analyses.likelihood.parameters import parameter
from nilcps._analyses.likelihood.plan import LikelihoodAnalysis
from nilcps._analyses.likelihood.templates import Simulations
from nilcps._analyses.likelihood.theory import Theory
from nilcps._analyses.registry import plan_of
from nilcps._config.load import validate
from nilcps._pipeline.simulator import simulator_of
from nilcps._plan.run import Run
from nilcps._setup.theory import make_theory
from nilcps._sky.component import only
from nilcps._spectra.bandpower_budget import ComponentBandpowers
from nilcps._spectra.bandpowers import best_estimate
from nilcps._types import Array, Dataset


class Trials:
    """A config without tensors in its model, whose data are drawn again and again."""

    def __init__(self, raw: Mapping[str, Any], fiducial: Array | None = None) -> None:
        """``fiducial`` spectra replace those of its cosmology."""
        plan = plan_of(validate(raw))
        self._fiducial, self.setup = fiducial, plan.setup
        self._analysis, self._run = plan.of(LikelihoodAnalysis), Run(plan, None, plan.config.nside)
        self.selection = Selection(self._analysis.settings, plan.layout)
        self.ilc, self.workspace = self._run.ilc, self._run.workspace
        self.true_cosmology = plan.description["true_cosmology"]
        self._mock = simulator_of(self.setup, "data")

    @cached_property
    def realisations(self) -> list[ComponentBandpowers]:
        return [measured.by_component for measured in self._analysis.realisations(self._run)]

    @cached_property
    def simulations(self) -> Simulations | None:
        return self.selection.simulations(self.realisations)

    @cached_property
    def _expectation(self) -> Expectation:
        theory = self.spectra("model") if self._fiducial is None else self._fiducial
        return Expectation(self.selection, self.simulations, self.workspace.coupling, theory, None)

    def spectra(self, sky: Dataset) -> Array:
        """Without tensors."""
        group = self.setup.config.spins[-1]
        return make_theory(self.setup.theory_of("cmb", group, dataset=sky))["spectra"]

    def likelihood(self, number: int, gains: Array | None = None) -> Likelihood:
        """Of one sky of the data, with its own weights, as a run would make it."""
        sky = self._mock.draw(number)
        if gains is not None:
            sky = {
                name: {
                    f: replace(of_field, mixing=gains[:, None] * of_field.mixing)
                    for f, of_field in by_field.items()
                }
                for name, by_field in sky.items()
            }
        weights = self.ilc.fit(sky)
        observed = self.workspace.measure(weights.apply(sky))
        return self._expectation.likelihood(observed, weights.scales)

    def without_scatter(self, likelihood: Likelihood) -> Likelihood:
        """With the mock's mean bandpowers as data: its theory, and its skies' mean excess.

        Those skies take the random draws of the model's, so that chance cancels between the two.
        Their excess is the whole map's power less the CMB's, without any split into parts.
        """
        config = self.setup.config
        alike = {"seed": config.seed, "number": 0}
        sources = [source.model_copy(update=alike) for source in self._mock.sources]
        factory, excess = replace(self._mock, sources=sources), []
        for number in template_realisations(config):
            sky = factory.draw(number)
            weights = self.ilc.fit(sky)
            whole, signal = (
                best_estimate(self.workspace.measure(weights.apply(components)))
                for components in (sky, only(sky, [self.selection.settings.signal]))
            )
            excess.append(self.selection.of(whole.power - signal.power))
        theory = likelihood.signal(self.spectra("data")) / (1 + likelihood.bias)
        return replace(likelihood, observed=theory + np.mean(excess, axis=0))


def with_templates(likelihood: Likelihood, free: Mapping[str, Array], fixed: Any) -> Likelihood:
    """Another treatment of the residuals, which knows nothing of the ILC bias."""
    zero = 0 * likelihood.observed
    templates = np.reshape([*free.values()], (-1, *zero.shape))
    return replace(
        likelihood, components=[*free], templates=templates, fixed=zero + fixed, bias=zero
    )


class Taylor:
    """A theory's expansion about a point, for trials of too many fits for CAMB."""

    def __init__(
        self, theory: Theory, centre: Mapping[str, float], covariance: Array | None = None
    ) -> None:
        """It is linear, or with a ``covariance`` quadratic in the directions in which that is 1."""
        self.centre = dict(centre)
        axes = np.diag([parameter(name).step for name in centre])
        if covariance is not None:
            axes = np.linalg.cholesky(covariance).astype(float)
        self._to_steps = np.linalg.inv(axes)

        def at(steps: Array) -> Array:
            moved = np.array([*centre.values()]) + axes @ steps
            return theory(dict(zip(centre, moved.tolist(), strict=True)))

        units = np.eye(len(centre))
        self._value = at(0 * units[0])
        up, down = (np.array([at(sign * unit) for unit in units]) for sign in (1, -1))
        self._first = (up - down) / 2
        self._second = np.zeros((len(units), *up.shape))
        if covariance is not None:
            self._second[*np.diag_indices(len(units))] = up + down - 2 * self._value
            for i, j in combinations(range(len(units)), 2):
                mixed = at(units[i] + units[j]) - up[i] - up[j] + self._value
                self._second[i, j] = self._second[j, i] = mixed

    def __call__(self, point: Mapping[str, float]) -> Array:
        steps = self._to_steps @ [point[name] - value for name, value in self.centre.items()]
        slopes = self._first + np.tensordot(steps, self._second, 1) / 2
        return self._value + np.tensordot(steps, slopes, 1)


def pulls_of(fits: list[Fit], truth: Mapping[str, float]) -> pd.DataFrame:
    return pd.DataFrame(
        {name: (fit.best[name] - truth[name]) / fit.fisher.sigmas[name] for name in truth}
        for fit in fits
    )
