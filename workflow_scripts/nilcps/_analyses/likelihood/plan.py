"""Its results, its checks, and the settings and costs of its jobs."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nilcps._analyses.bandpowers.plan import NON_GAUSSIAN, BandpowerAnalysis
from nilcps._analyses.ensemble.config import has_random_weights
from nilcps._analyses.ensemble.plan import EnsembleAnalysis
from nilcps._analyses.foregrounds.plan import ForegroundAnalysis
from nilcps._analyses.inference.plan import InferenceAnalysis
from nilcps._analyses.likelihood.calibration_plan import (
    assumptions,
    freezes_weights,
    miscalibrations,
)
from nilcps._analyses.likelihood.checks import check_likelihood
from nilcps._analyses.likelihood.config import (
    correlated_with_the_signal,
    fitted_map,
    fitted_signal,
    free_templates,
    has_data_template,
    options_of,
    replaced_by_the_data,
    template_realisations,
    term_simulations,
)
from nilcps._analyses.likelihood.parameters import OF_HALOS, correlation_of
from nilcps._analyses.likelihood.settings import (
    FitSettings,
    FittedHalos,
    LikelihoodSettings,
    Miscalibration,
)
from nilcps._checks.inspection import Inspection
from nilcps._config.cluster_mask import halos_in
from nilcps._config.schema import Config
from nilcps._plan.analysis import Analysis
from nilcps._plan.cost import Cost, megabytes
from nilcps._plan.outputs import File, Plot, record_of
from nilcps._plan.run import Run
from nilcps._progress import progress
from nilcps._setup.theory import cosmology_of
from nilcps._sky.cosmology import camb_values
from nilcps._spectra.bins import LOWEST_ELL

if TYPE_CHECKING:
    from nilcps._analyses.ensemble.realisation import RealisationBandpowers

# CAMB scales well to so many threads.
CAMB_THREADS = 8
# The exact covariance of the largest scales, and the Legendre polynomials of the others.
_COVARIANCE = Cost(megabytes(200), 10)
# A fit calls CAMB about so many times. Non-linear lensing holds this much, however low lmax is.
_CAMB_CALLS, _NON_LINEAR_LENSING = 40, megabytes(240)
# The likelihood itself, and its derivatives.
_FIT = megabytes(40)
_PER_HALO_BIN, _HALO_FIT_WORK = megabytes(4), 100


class LikelihoodAnalysis(Analysis):
    title = "Cosmological parameters"
    outputs = (
        File("likelihood/likelihood.npz"),
        File("likelihood/templates.csv"),
        File("likelihood/fit.csv"),
        File("likelihood/covariance.csv"),
        File("likelihood/best_fit.csv"),
        File("likelihood/shifts.csv"),
        File("likelihood/cobaya.yaml"),
        record_of("likelihood"),
    )
    plots = (
        Plot(
            "best_fit",
            "The bandpowers with their 1σ errors, and the best fit. Each strip gives their "
            "difference, and all that the fit holds besides the theory: the residuals and the ILC "
            "bias.",
            tables=["best_fit"],
        ),
        Plot(
            "parameter_shifts",
            "How far each parameter would move, on the model, if the likelihood neglected a "
            "component or a term. The other templates are fitted again. Grey numbers are within "
            "twice their Monte Carlo error of zero. The last rows give the shift if one channel's "
            "gain were 0.1% higher, or its beam 1% wider, than stated.",
            tables=["shifts"],
        ),
    )

    @staticmethod
    def is_wanted(config: Config) -> bool:
        return config.likelihood is not None

    def check(self, inspection: Inspection) -> None:
        check_likelihood(self.setup, self.settings, inspection)

    def job_counts(self) -> dict[str, int]:
        return {"likelihood.skies": len(template_realisations(self.config))}

    def description(self) -> dict[str, Any]:
        """It has the fitted parameters, if the observed signal is simulated by their theory."""
        config, dataset = self.config, self.config.observed_dataset
        if (halos := self.halos) is not None:
            return {"true_cosmology": self._true_halos(halos)}
        if [y.amplitude for y in config.datasets[dataset].values() if y.kind == "cmb"] != [1]:
            return {"true_cosmology": {}}
        section = config.cosmology_of(dataset)
        return {"true_cosmology": {"Alens": 1, "r": section.r} | camb_values(cosmology_of(section))}

    def _true_halos(self, fitted: FittedHalos) -> dict[str, float]:
        dataset = self.config.observed_dataset
        for y in halos_in(list(self.config.datasets[dataset].values())):
            theory = self.setup.theory_of(str(y.theory_kind), "T", y.halos, dataset)
            alike = theory.model_copy(
                update={"cosmology": fitted.theory.cosmology, "cut": fitted.theory.cut}
            )
            if FittedHalos(theory=alike, amplitude=y.amplitude) == fitted:
                return {name: getattr(theory.cosmology, name) for name in OF_HALOS}
        return {}

    @property
    def halos(self) -> FittedHalos | None:
        """If they are what is fitted."""
        signal = self.config.fitted_tsz
        matches = (
            FittedHalos(theory=population.theory, amplitude=y.amplitude)
            for population in self.setup.halos
            for y in halos_in(population.components)
            if y.name == signal
        )
        return next(matches, None)

    @property
    def spectra(self) -> dict[str, list[str]]:
        """The files of the CMB's."""
        sky, is_cmb = self.plan.sky, self.halos is None
        return {
            "scalar": [sky.scalar] * is_cmb,
            "tensor": sky.tensor(is_cmb and self.config.cosmology.r > 0),
        }

    @property
    def simulations(self) -> dict[str, list[str]]:
        """What gives the templates. Each realisation has its own weights, as the data have."""
        template = self.plan.of(ForegroundAnalysis).template
        numbers = template_realisations(self.config)
        return {
            "realisations": self.plan.of(EnsembleAnalysis).realisations(numbers),
            "template": [template] * has_data_template(self.config),
        }

    @cached_property
    def miscalibrations(self) -> dict[str, Miscalibration]:
        return miscalibrations(self.setup)

    @property
    def miscalibrated(self) -> list[str]:
        return [self.plan.cache(f"likelihood/miscalibrated/{n}.npz") for n in self.miscalibrations]

    def frozen_weights(self, name: str) -> list[str]:
        """Those that a miscalibration takes, in place of solving for its own."""
        dataset = self.miscalibrations[name].dataset
        return self.plan.weights.of(dataset) * freezes_weights(self.setup, dataset)

    @property
    def fiducial(self) -> list[str]:
        return self.plan.of(InferenceAnalysis).fiducial(term_simulations(self.config))

    @property
    def settings(self) -> LikelihoodSettings:
        config, components, options = self.config, self.setup.components, options_of(self.config)
        absent = {*config.component_names} - {*components}
        absent |= {correlation_of(str(fitted_signal(config)), name) for name in absent}
        return LikelihoodSettings(
            map=fitted_map(config) or "",
            signal=fitted_signal(config) or "",
            components=components,
            noise=self.setup.noise,
            free=[name for name in free_templates(config) if name not in absent],
            correlated=[name for name in correlated_with_the_signal(config) if name in components],
            halos=self.halos,
            replaced=[name for name in replaced_by_the_data(config) if name in components],
            edges=self.setup.edges,
            lmin=max(options.lmin or 0, LOWEST_ELL),
            lmax=config.lmax if options.lmax is None else options.lmax,
            r=config.cosmology.r,
            gain_sigmas=config.gain_sigmas,
        )

    @property
    def assembly_settings(self) -> dict[str, Any]:
        """Only a y map's likelihood depends on what is fitted."""
        options = None if self.halos is None else FitSettings.from_config(self.config)
        return {"settings": self.settings, "options": options}

    @property
    def fit_settings(self) -> dict[str, Any]:
        return {
            "layout": self.plan.layout,
            "settings": self.settings,
            "options": FitSettings.from_config(self.config),
            "assumed": assumptions(self.setup),
            "folder": str(Path(self.config.output_dir).resolve()),
        }

    def cost(self) -> Cost:
        costs = self.plan.costs
        return costs.bandpower_tables() + _COVARIANCE + Cost(4 * costs.alm) + self._halo_cost()

    def miscalibration_cost(self, name: str) -> Cost:
        """It also holds the changed sum of the components, with its splits."""
        costs = self.plan.costs
        changed = len(costs.scales) * self.config.splits * costs.channels * costs.alm
        return costs.whole_ilc(1, self.miscalibrations[name].dataset) + Cost(changed)

    def _halo_cost(self) -> Cost:
        """The halos' theory, and what each kind adds to each bin at each rate."""
        if self.halos is None:
            return Cost()
        return self.plan.costs.trispectrum() + Cost(
            _PER_HALO_BIN * len(self.setup.edges), _HALO_FIT_WORK
        )

    def fit_cost(self) -> Cost:
        if self.halos is not None:
            return Cost(_FIT) + self._halo_cost()
        camb = self.plan.costs.theory("cmb", self.config.spins[-1])
        return Cost(_FIT + max(camb.numbers, _NON_LINEAR_LENSING), _CAMB_CALLS * camb.work)

    def realisations(self, run: Run) -> list["RealisationBandpowers"]:
        """Those that an ensemble has drawn are not drawn again."""
        ensemble, numbers = self.plan.of(EnsembleAnalysis), template_realisations(self.config)
        is_shared = ensemble.is_wanted(self.config) and has_random_weights(self.config)
        drawn = run.once(ensemble.drawn)[numbers.start : numbers.stop] if is_shared else []
        if rest := numbers[len(drawn) :]:
            drawn += ensemble.draw(run, rest, is_frozen=False)
        return [realisation.bandpowers for realisation in drawn if realisation.bandpowers]

    def in_memory(self, run: Run) -> dict[str, Any]:
        from nilcps._analyses.likelihood import steps

        config, of = self.config, self.plan.of
        dataset, realisations, template = config.observed_dataset, self.realisations(run), None
        if has_data_template(config):
            template = run.once(of(ForegroundAnalysis).tables)["template"]
        products = steps.assemble(
            run.once(of(BandpowerAnalysis).measurements)[dataset],
            run.product(NON_GAUSSIAN),
            realisations,
            template,
            run.weights(dataset),
            run.workspace,
            run.spectra("cmb") if self.spectra["scalar"] else None,
            run.spectra("tensor") if self.spectra["tensor"] else None,
            **self.assembly_settings,
        )
        miscalibrated = []
        for error in progress(self.miscalibrations.values(), "miscalibrations"):
            is_frozen = run.given_weights or freezes_weights(self.setup, error.dataset)
            inputs = (
                run.components(error.dataset),
                run.ilc,
                run.weights(error.dataset) if is_frozen else None,
            )
            miscalibrated.append(steps.miscalibrated(*inputs, run.workspace, error)["bandpowers"])
        count = term_simulations(config)
        fiducial = run.once(of(InferenceAnalysis).fiducial_simulations)[:count] if count else []
        inputs_of_fit = products["likelihood"], realisations, template, fiducial, miscalibrated
        return products | steps.fit(*inputs_of_fit, **self.fit_settings)
