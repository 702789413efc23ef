"""Its results, its checks, and the settings and costs of its jobs."""

from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any

from nilcps._analyses.ensemble.config import has_random_weights
from nilcps._analyses.terms.plan import TermAnalysis
from nilcps._config.schema import Config
from nilcps._defaults import JACKKNIFE_GROUPS
from nilcps._plan.analysis import Analysis
from nilcps._plan.cost import UNIT_LMAX, Cost
from nilcps._plan.outputs import File, Plot
from nilcps._plan.run import Run
from nilcps._progress import progress
from nilcps._sky.component import spectra_of

if TYPE_CHECKING:
    from nilcps._analyses.ensemble.realisation import Realisation

# The sum, the jackknife's part of it, a realisation being read, and their temporary sums.
_HELD_MOMENTS = 6
# The tables of the jackknife's groups take as much as so many tables of terms.
_HELD_TABLES = 20
# One evaluation of the formula takes a unit of work at the unit ℓ, one more for each so many legs,
# and at least this share of a unit. Reading so many realisations takes another.
_LEGS_PER_WORK, _LEAST_WORK, _READ_PER_WORK = 10, 0.1, 10


def _with_bandpowers(ensemble: "EnsembleAnalysis") -> bool:
    return ensemble.config.has_bandpowers


class EnsembleAnalysis(Analysis):
    title = "Ensemble"
    outputs = (
        File("spectra/ensemble.csv", closes=True),
        File("spectra/ensemble_budget.csv"),
        File("spectra/ensemble_bandpowers.csv", when=_with_bandpowers),
        File("spectra/ensemble_bandpower_budget.csv", when=_with_bandpowers),
        File("spectra/ensemble_covariance.npz", when=_with_bandpowers),
    )
    plots = (
        Plot(
            "ensemble",
            "The terms of the ensemble form. The band is the Monte Carlo error of their sum.",
            tables=["ensemble"],
        ),
        Plot(
            "ensemble_budget",
            "The error budget of the ensemble mean, with Monte Carlo errors.",
            tables=["ensemble_budget"],
        ),
    )

    @staticmethod
    def is_wanted(config: Config) -> bool:
        return config.realisations > 1

    def job_counts(self) -> dict[str, int]:
        return {"realisations": self.config.realisations}

    def realisations(self, numbers: Iterable[int], is_frozen: bool = False) -> list[str]:
        """``is_frozen`` gives them all the weights of the run's own realisation."""
        return [
            self.plan.cache(f"ensemble/{'frozen' if is_frozen else 'sky'}_{n}.npz") for n in numbers
        ]

    @property
    def members(self) -> list[str]:
        is_frozen = not has_random_weights(self.config)
        return self.realisations(range(self.config.realisations), is_frozen)

    @property
    def settings(self) -> dict[str, Any]:
        budget = self.plan.of(TermAnalysis).budget_settings
        return {"components": self.setup.components, "budget": budget}

    @property
    def bandpower_settings(self) -> dict[str, Any]:
        setup = self.setup
        labels = {"components": setup.components, "noise": setup.noise}
        return labels | {"edges": setup.edges, "layout": setup.layout}

    def cost(self) -> Cost:
        costs = self.plan.costs
        legs = sum(len(costs.scales[f]) * costs.preserved(f) for f in costs.scales) * costs.channels
        maps = len(costs.scales) * costs.component_count * (costs.channels + costs.map_count)
        moments = (legs + maps) ** 2 * (costs.lmax + 1)
        formula = (1 + legs / _LEGS_PER_WORK) * (costs.lmax / UNIT_LMAX + _LEAST_WORK)
        work = JACKKNIFE_GROUPS * formula + self.config.realisations / _READ_PER_WORK
        held = _HELD_MOMENTS * moments + _HELD_TABLES * costs.table().numbers
        return Cost(held, work) + costs.designs()

    def draw(self, run: Run, numbers: Collection[int], is_frozen: bool) -> list["Realisation"]:
        from nilcps._analyses.ensemble.realisation import analysed

        simulator = run.simulator(diagnostics=self.config.has_bandpowers)
        frozen = run.weights("model") if is_frozen else None
        shared = self.setup.simulation, run.ilc, frozen, run.optional_workspace
        return [analysed(simulator.draw(n), *shared) for n in progress(numbers, "realisations")]

    def drawn(self, run: Run) -> list["Realisation"]:
        numbers = range(self.config.realisations)
        return self.draw(run, numbers, is_frozen=not has_random_weights(self.config))

    def in_memory(self, run: Run) -> dict[str, Any]:
        from nilcps._analyses.ensemble import steps

        drawn, spectra = run.once(self.drawn), spectra_of(run.components())
        products = steps.average([r.moments for r in drawn], spectra, run.ilc, **self.settings)
        if measured := [r.bandpowers for r in drawn if r.bandpowers]:
            products |= steps.bandpowers(measured, **self.bandpower_settings)
        return products
