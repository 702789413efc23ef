"""Many skies of a mock with halos, each through the steps of a run."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nilcps._analyses.bandpowers import steps
from nilcps._analyses.bandpowers.errors import covariances_of
from nilcps._analyses.bandpowers.plan import BandpowerAnalysis
from nilcps._analyses.bandpowers.settings import BandpowerSettings
from nilcps._analyses.likelihood.expectation import Selection
from nilcps._analyses.likelihood.fit import best_fit
from nilcps._analyses.likelihood.halo_likelihood import HaloExpectation
from nilcps._analyses.likelihood.plan import LikelihoodAnalysis
from nilcps._analyses.likelihood.settings import FitSettings
from nilcps._analyses.likelihood.templates import Simulations
from nilcps._analyses.registry import plan_of
from nilcps._config.load import validate
from nilcps._pipeline.weights import Weights
from nilcps._pipeline.workspace import Workspace
from nilcps._plan.run import Run
from nilcps._setup.halos import halo_spectrum_of
from nilcps._setup.theory import cosmology_of
from nilcps._sky.component import only
from nilcps._sky.cosmology import Cosmology
from nilcps._spectra.bandpowers import Bandpowers, Measurement, best_estimator
from nilcps._types import Array
from nilcps._warnings import collected


@dataclass(frozen=True)
class Sky:
    """Of its first map."""

    bandpowers: Bandpowers
    """With the errors of a model that has the mock's cosmology."""
    as_run: Bandpowers
    """With those of the config's own."""
    signal: Array
    """The bandpowers of its tSZ alone."""
    theory: Array
    """Their mean in the halo model, for the mock's cosmology and this sky's mask."""
    fit: dict[str, float]


class YTrials:
    """Each sky has its own weights, and its own holes if clusters are masked.

    The templates are those of the config's own mock. With holes, a run would make them for its own.
    """

    def __init__(self, raw: Mapping[str, Any]) -> None:
        self._raw, self._first = raw, self._run(raw)

    @staticmethod
    def _run(raw: Mapping[str, Any]) -> Run:
        plan = plan_of(validate(raw))
        return Run(plan, None, plan.config.nside)

    @cached_property
    def _simulations(self) -> tuple[Selection, Simulations | None]:
        analysis = self._first.plan.of(LikelihoodAnalysis)
        selection = Selection(analysis.settings, self._first.layout)
        drawn = analysis.realisations(self._first)
        return selection, selection.simulations([each.by_component for each in drawn])

    def sky(self, number: int) -> Sky:
        mock = self._raw["data"]["mock"] | {"seed": 100 + number}
        with collected():
            run = self._run({**self._raw, "data": {"mock": mock}})
        vars(run)["ilc"] = self._first.ilc
        if run.setup.clusters is None and run.config.channels_share_the_signal:
            vars(run)["workspace"] = self._first.workspace
        weights, workspace = run.weights("data"), run.workspace
        measured = steps.data(run.parts("data"), weights, workspace, run.setup.jackknifed("data"))
        settings = run.plan.of(BandpowerAnalysis).settings
        inputs = {"data": measured["data"]}, [measured["data_corrections"]], {"data": weights}
        bandpowers, of_the_mock = [], cosmology_of(run.config.cosmology_of("data"))
        for each in (_with_cosmology(settings, of_the_mock), settings):
            by_estimator = covariances_of(*inputs, None, workspace, each)["data"]
            bandpowers.append(by_estimator[best_estimator(by_estimator)].bandpowers().of(0))
        signal = workspace.bandpowers(weights.apply(only(run.components("data"), ["tsz"])))[0]
        fit = self._fit(measured["data"], weights, workspace) if run.config.likelihood else {}
        return Sky(bandpowers[0], bandpowers[1], signal, self._theory(run), fit)

    @staticmethod
    def _theory(run: Run) -> Array:
        tsz, windows = run.config.datasets["data"]["tsz"], run.workspace.coupling.windows[0, 0]
        theory = run.setup.theory_of(str(tsz.theory_kind), "T", tsz.halos, "data")
        if clusters := run.config.bandpower_options.mask_clusters:
            theory = theory.model_copy(update={"cut": tuple(clusters.cut.items())})
        return tsz.amplitude**2 * windows @ halo_spectrum_of(theory).spectrum[: windows.shape[-1]]

    def _fit(
        self, measured: Measurement, weights: Weights, workspace: Workspace
    ) -> dict[str, float]:
        config = self._first.config
        options = FitSettings.from_config(config)
        expectation = HaloExpectation(*self._simulations, workspace.coupling, options)
        likelihood = expectation.likelihood(measured, weights.scales)
        theory = expectation.theory
        fit = best_fit(likelihood, theory, theory.start, options.priors)
        sigma, truth = fit.fisher.sigmas["sigma_8"], config.cosmology_of("data").sigma_8
        pte = likelihood.pte(fit, theory(fit.best))
        return fit.best | {
            "sigma": sigma,
            "pull": (fit.best["sigma_8"] - truth) / sigma,
            "pte": pte,
        }


def _with_cosmology(settings: BandpowerSettings, cosmology: Cosmology) -> BandpowerSettings:
    halos = [
        each.model_copy(update={"theory": each.theory.model_copy(update={"cosmology": cosmology})})
        for each in settings.halos
    ]
    return settings.model_copy(update={"halos": halos})


def coverage(skies: list[Sky]) -> dict[str, Array]:
    """In each bin: the share of skies whose interval holds the mean, by the kind of interval.

    That mean is the theory's, plus the skies' median of all but their tSZ.
    """
    power = np.array([sky.bandpowers.power[0] for sky in skies])
    others = np.median(power - [sky.signal for sky in skies], axis=0)
    truth = np.array([sky.theory for sky in skies]) + others
    shares = {}
    for name, kind in {"low to high": "bandpowers", "the same, as run": "as_run"}.items():
        low, high = np.array([getattr(sky, kind).interval[:, 0] for sky in skies]).swapaxes(0, 1)
        shares[name] = np.mean((low <= truth) & (truth <= high), axis=0)
    for name in ("error", "gaussian_error"):
        errors = [getattr(sky.bandpowers, name)[0] for sky in skies]
        shares[f"± {name}"] = np.mean(np.abs(power - truth) <= errors, axis=0)
    return shares
