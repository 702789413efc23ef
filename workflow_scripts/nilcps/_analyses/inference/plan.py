"""Its results, its checks, and the settings and costs of its jobs."""

from dataclasses import replace
from typing import Any

from nilcps._analyses.bandpowers.plan import BandpowerAnalysis
from nilcps._analyses.inference.config import infers_sigma_8, priors_of
from nilcps._analyses.inference.simulations import (
    Fiducial,
    fiducial_simulation,
    from_the_prior,
    template_spectra,
)
from nilcps._analyses.likelihood.config import term_simulations
from nilcps._checks.early import require_fields
from nilcps._checks.inspection import Inspection
from nilcps._config.cluster_mask import halos_in
from nilcps._config.schema import Config
from nilcps._config.settings import TheorySettings
from nilcps._defaults import FIDUCIAL_SIMULATIONS, SIGMA_8, TENSOR_RATIO
from nilcps._pipeline.simulator import Simulator
from nilcps._plan.analysis import Analysis
from nilcps._plan.cost import Cost, megabytes
from nilcps._plan.outputs import File, Plot, record_of
from nilcps._plan.run import Run
from nilcps._types import Array
from nilcps._warnings import warn

# A batch should take far longer than a job takes to start, and still only minutes.
_SMALL_LMAX, _SMALL_BATCH, _LARGE_BATCH = 512, 25, 5
# scikit-learn with the posterior's samples, and the copies of each simulation's covariance.
_POSTERIOR_BASE, _COVARIANCE_COPIES = megabytes(160), 8
# Leaving out so many simulations, one by one, takes a unit of work.
_SIMULATIONS_PER_WORK = 4


class InferenceAnalysis(Analysis):
    title = "Simulation-based inference"
    outputs = (
        File("inference/posterior.csv"),
        File("inference/calibration.csv"),
        File("inference/left_out.csv"),
        File("inference/shifts.csv"),
        File("inference/samples.txt"),
        File("inference/samples.paramnames", name="paramnames"),
        File("inference/samples.ranges", name="ranges"),
        record_of("inference"),
    )
    plots = (
        Plot("posterior", "68% and 95% contours. Dashed lines mark the truth, where it is known."),
        Plot(
            "left_out",
            "The posterior against the truth in each simulation, from a fit that has not seen it.",
            tables=["left_out"],
        ),
        Plot(
            "shifts",
            "How far each parameter would move if an analysis neglected one term of one "
            "component. The last cell is the cost of the usual treatment, MASTER alone.",
            tables=["shifts"],
        ),
    )

    @staticmethod
    def is_wanted(config: Config) -> bool:
        return config.inference is not None

    @property
    def priors(self) -> dict[str, tuple[float, float]]:
        return priors_of(self.config)

    @property
    def count(self) -> int:
        return self.config.inference.skies if self.config.inference else 0

    @property
    def halos(self) -> dict[str, TheorySettings]:
        """The theory of each component that follows σ₈, if that is inferred.

        Masked halos do not: they stand for the catalogue's clusters, which are what they are.
        """
        return {
            y.name: self.setup.theory_of(y.theory_kind, "T", y.halos)
            for y in self.config.all_components.values()
            if infers_sigma_8(self.config) and y.theory_kind in ("halos", "lightcone")
        }

    def check(self, inspection: Inspection) -> None:
        components = [name for name in self.priors if name != TENSOR_RATIO]
        if self.halos:
            components.remove(SIGMA_8)
            components += self.halos
            self._warn_of_fixed_emission()
        require_fields(self.setup, components, "inferred")
        if fixed := [name for name in components if not self.config.all_components[name].varies]:
            warn(
                "Every simulation of the inference has the same map of %s, so the posterior lacks "
                "its sample variance. Simulate it, or put {realisation} into its path.",
                ", ".join(fixed),
            )

    def _warn_of_fixed_emission(self) -> None:
        """The CIB is measured far better than the tSZ, and its model is far less certain."""
        components = self.config.all_components
        others = [name for name in self.halos if not components[name].is_tsz_of_halos]
        if fixed := [name for name in others if name not in self.priors]:
            warn(
                "The power of %s grows with sigma_8 too, so the posterior takes it for a measure "
                "of σ₈, and trusts the model's amplitude. Add it to inference.parameters, as in "
                "%s: [0.5, 2].",
                *(", ".join(fixed), fixed[0]),
            )

    def job_counts(self) -> dict[str, int]:
        return {"inference.skies": len(self.batches)}

    def description(self) -> dict[str, Any]:
        return {"truths": self.truths}

    @property
    def truths(self) -> dict[str, float]:
        """The parameters of the observed sky, where they are known."""
        config, data = self.config, self.config.datasets.get("data")
        if data is None:
            of_cosmology = {TENSOR_RATIO: config.cosmology.r}
            of_cosmology |= {SIGMA_8: config.cosmology.sigma_8} if self.halos else {}
            return {name: of_cosmology.get(name, 1) for name in self.priors}
        truths = {}
        modelled_cosmology, observed_cosmology = (
            config.cosmology_of(d).model_copy(update={"r": 0}) for d in ("model", "data")
        )
        for name in self.priors:
            modelled, observed = config.all_components.get(name), data.get(name)
            if name == TENSOR_RATIO:
                # An amplitude multiplies the whole map, and so its tensors too.
                of_model, of_data = (
                    sum(y.amplitude**2 for y in components.values() if y.kind == "cmb")
                    for components in (config.all_components, data)
                )
                if of_model and of_data:
                    truths[name] = config.cosmology_of("data").r * of_data / of_model
            elif name == SIGMA_8 and self.halos:
                is_alike = modelled_cosmology == observed_cosmology.model_copy(
                    update={SIGMA_8: modelled_cosmology.sigma_8}
                )
                if is_alike and halos_in(config.components) == halos_in(list(data.values())):
                    truths[name] = observed_cosmology.sigma_8
            elif (
                modelled
                and observed
                and modelled.amplitude
                and (modelled.theory_kind is None or modelled_cosmology == observed_cosmology)
                and observed.model_copy(update={"amplitude": modelled.amplitude}) == modelled
            ):
                truths[name] = (observed.amplitude / modelled.amplitude) ** 2
        return truths

    @property
    def batches(self) -> list[str]:
        """Whole batches, so that more simulations leave these alone, unless files would run out."""
        size = _SMALL_BATCH if self.config.lmax <= _SMALL_LMAX else _LARGE_BATCH
        end = self.count + size * (not any(y.is_templated for y in self.config.components))
        starts = range(0, self.count, size)
        return [self.plan.cache(f"inference/skies_{n}-{min(n + size, end)}.npz") for n in starts]

    def fiducial(self, count: int) -> list[str]:
        return [self.plan.cache(f"inference/fiducial_{n}.npz") for n in range(count)]

    @property
    def templates(self) -> list[str]:
        return [self.plan.cache("inference/templates.npz")] * self.is_wanted(self.config)

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "priors": self.priors,
            "count": self.count,
            "bins": len(self.setup.edges) - 1,
            "components": self.setup.components,
            "tensors": self.setup.tensors,
        }

    def fiducial_cost(self) -> Cost:
        """It also holds three masked pieces of each component, and of each split of the noise."""
        costs = self.plan.costs
        sides = costs.component_count + self.config.splits - 1
        return costs.whole_ilc(3) + Cost(3 * sides * costs.map_count * costs.alm)

    def cost(self) -> Cost:
        size = len(self.plan.layout.pairs) * len(self.setup.edges)
        held = _COVARIANCE_COPIES * self.count * size**2
        return Cost(_POSTERIOR_BASE + held, self.count / _SIMULATIONS_PER_WORK)

    def batch_cost(self, count: int) -> Cost:
        """For σ₈, each simulation has a halo model of its own, and the last few are kept."""
        costs = self.plan.costs
        theory = costs.theory("halo_tsz")
        return costs.whole_ilc(count) + (
            Cost(theory.numbers, count * theory.work) if self.halos else Cost()
        )

    def simulator(self, run: Run) -> Simulator:
        return replace(run.simulator(diagnostics=False), halos=self.halos)

    def template_spectra(self, run: Run) -> Array:
        return template_spectra(self.simulator(run), run.layout, list(self.priors))

    def fiducial_simulations(self, run: Run) -> list[Fiducial]:
        """A likelihood without an inference needs fewer, and only their terms."""
        is_wanted, simulator = self.is_wanted(self.config), run.simulator(diagnostics=False)
        spectra = run.once(self.template_spectra) if is_wanted else None
        count = FIDUCIAL_SIMULATIONS if is_wanted else term_simulations(self.config)
        shared = self.setup.components, run.ilc, run.workspace, spectra
        return [fiducial_simulation(simulator, number, *shared) for number in range(count)]

    def in_memory(self, run: Run) -> dict[str, Any]:
        from nilcps._analyses.inference import steps

        dataset, spectra = self.config.observed_dataset, run.once(self.template_spectra)
        measured = run.once(self.plan.of(BandpowerAnalysis).measurements)[dataset]
        observed = steps.observed(measured, run.weights(dataset), run.workspace, spectra)["summary"]
        draws = self.simulator(run), self.priors, self.config.seed, range(self.count)
        batch = from_the_prior(*draws, run.ilc, run.workspace, spectra)
        return steps.posterior(
            [batch], run.once(self.fiducial_simulations), observed, **self.settings
        )
