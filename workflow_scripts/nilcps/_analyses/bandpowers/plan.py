"""Its results, its checks, and the settings and costs of its jobs."""

from functools import partial
from typing import Any

from nilcps._analyses.bandpowers.settings import BandpowerSettings
from nilcps._analyses.likelihood.config import fitted_signal
from nilcps._checks.cluster_mask import check_cluster_mask
from nilcps._checks.inspection import Inspection
from nilcps._config.schema import Config
from nilcps._plan.analysis import Analysis
from nilcps._plan.cost import Cost
from nilcps._plan.outputs import File, Plot, record_of
from nilcps._plan.run import Run
from nilcps._sky.component import only
from nilcps._types import Dataset

NON_GAUSSIAN = "cache/bandpowers/non_gaussian.npz"


class BandpowerAnalysis(Analysis):
    title = "Bandpowers"
    outputs = (
        File("spectra/bandpowers.csv"),
        File("spectra/bandpower_budget.csv", when=lambda a: a.config.components),
        File("spectra/bandpower_signal_cross.csv", when=lambda a: a.config.components),
        File("spectra/mask_effect.csv", when=lambda a: a.config.components and a.changes_signal),
        File("spectra/null_test.csv", when=lambda a: a.config.splits > 1),
        File("spectra/equivalent_r.csv", when=lambda a: a.gives_r),
        File("spectra/theory.csv", when=lambda a: a.cmb_maps),
        File("spectra/theory_bandpowers.csv", when=lambda a: a.cmb_maps),
        File("spectra/bandpowers.fits", name="sacc"),
        File("maps/analysis_mask.fits", when=lambda a: a.config.bandpower_options.has_mask),
        File(NON_GAUSSIAN),
        record_of("bandpowers"),
    )
    plots = (
        Plot(
            "bandpowers",
            "Decoupled bandpowers with their 68% intervals, which for a y map can be skewed. Any "
            "theory is that of the config's cosmology, not a fit, and has no noise or foregrounds. "
            "Compare with its value in each bin.",
            tables=["bandpowers", "theory", "theory_bandpowers"],
        ),
        Plot(
            "clean_map",
            "At the common beam. Sky that the bandpowers leave out is pale, and does not set the "
            "colour scale.",
        ),
        Plot(
            "bandpower_budget",
            "Each part of the model's bandpowers besides the signal, over the error. The axis is "
            "logarithmic beyond 1σ.",
            tables=["bandpower_budget", "bandpowers", "bandpower_signal_cross"],
            when=lambda a: a.setup.has_contaminants(a.config.fields),
        ),
        Plot(
            "null_test",
            "The half-difference of the first two splits, which should be the noise alone. The "
            "strips give the map times each split less those before it, which should be zero.",
            tables=["null_test"],
            when=lambda a: a.splits_differ,
        ),
        Plot(
            "equivalent_r",
            "The r that each part of the B bandpowers would be taken for, in a fit to all bins. "
            "σ(r) is that of the same fit, with the foregrounds known.",
            tables=["equivalent_r"],
            when=lambda a: a.setup.has_contaminants(["B"]),
        ),
    )

    @staticmethod
    def is_wanted(config: Config) -> bool:
        return config.has_bandpowers

    def check(self, inspection: Inspection) -> None:
        check_cluster_mask(self.setup, inspection)

    @property
    def changes_signal(self) -> bool:
        """Whether a mask or a channel's errors may."""
        config = self.config
        has_mask = config.ilc.covariance_mask or config.bandpower_options.has_mask
        return bool(has_mask) or not config.keeps_skies_whole

    @property
    def gives_r(self) -> bool:
        return bool(self.config.components) and "B" in self.config.fields

    @property
    def splits_differ(self) -> bool:
        components = (y for named in self.config.datasets.values() for y in named.values())
        return any(y.kind == "noise" or y.has_splits for y in components)

    @property
    def cmb_maps(self) -> list[str]:
        """The preserved names that the cosmology's spectra describe."""
        config = self.config
        simulated = [n for n, y in config.datasets[config.main_dataset].items() if y.kind == "cmb"]
        is_observed = config.has_observed_maps
        signals = {name: self.plan.layout.signal_of(name) for name in config.preserved}
        return [
            p for p, y in signals.items() if y in simulated or (y.lower() == "cmb" and is_observed)
        ]

    @property
    def needs_tensor(self) -> bool:
        return self.gives_r or (bool(self.cmb_maps) and self.config.cosmology.r > 0)

    @property
    def whole_signals(self) -> list[str]:
        """Preserved components that are their own unmasked sky, where other masks act."""
        config, options = self.config, self.config.bandpower_options
        is_masked = config.ilc.covariance_mask or options.mask or options.mask_clusters
        return self.setup.one_map_signals if is_masked and config.keeps_skies_whole else []

    def measurement(self, dataset: Dataset) -> list[str]:
        return [self.plan.cache(f"bandpowers/{dataset}.npz")] * (dataset in self.config.datasets)

    def corrections(self, *datasets: Dataset) -> list[str]:
        names = (name for name in datasets if name in self.config.datasets)
        return [self.plan.cache(f"bandpowers/{name}_corrections.npz") for name in names]

    def weights_for_halos(self, dataset: Dataset) -> list[str]:
        is_needed = self.setup.halos and dataset in self.config.datasets
        return self.plan.weights.of(dataset) if is_needed else []

    @property
    def by_component(self) -> list[str]:
        return [self.plan.cache("bandpowers/components.npz")] * bool(self.config.components)

    @property
    def model_settings(self) -> dict[str, Any]:
        setup = self.setup
        jackknifed = setup.jackknifed("model")
        return {"noise": setup.noise, "unvarying": setup.unvarying, "jackknifed": jackknifed}

    @property
    def settings(self) -> BandpowerSettings:
        config, preserved = self.config, self.config.preserved
        return BandpowerSettings(
            components=self.setup.components,
            noise=self.setup.noise,
            same_weights=self.setup.shares_weights,
            has_errors=config.has_errors,
            cmb_maps=self.cmb_maps,
            fitted=fitted_signal(config),
            r=config.cosmology.r,
            units={name: config.unit_of(name) for name in preserved},
            compton_maps=[name for name, sed in preserved.items() if sed.is_compton],
            halos=self.setup.halos,
            kernel_shares={sky: self.setup.kernel_shares(sky) for sky in config.datasets},
            maps_of_halos=self.setup.maps_of_halos,
            jackknifed=self.setup.jackknifed(config.observed_dataset),
        )

    def cost(self) -> Cost:
        costs = self.plan.costs
        of_halos = costs.trispectrum() if self.setup.halos else Cost()
        return costs.bandpower_tables() + of_halos + costs.largest_scales()

    def measurements(self, run: Run) -> dict[str, Any]:
        """The products of the model's job and of the data's."""
        from nilcps._analyses.bandpowers import steps

        products: dict[str, Any] = {}
        if self.config.components:
            signals = only(run.components(), self.whole_signals)
            inputs = run.decomposed.parts, signals, run.weights("model"), run.workspace
            products |= steps.model(*inputs, **self.model_settings)
        if self.config.data is not None:
            of_the_ilc = run.weights("data"), run.workspace
            products |= steps.data(run.parts("data"), *of_the_ilc, self.setup.jackknifed("data"))
        return products

    def in_memory(self, run: Run) -> dict[str, Any]:
        from nilcps._analyses.bandpowers import predictions, steps

        measured = run.once(self.measurements)
        model, by_component, data = map(measured.get, ("model", "by_component", "data"))
        tensor = run.spectra("tensor") if self.needs_tensor else None
        ensemble = run.product("spectra/ensemble_covariance.npz")
        products = steps.tables(
            model,
            by_component,
            run.correlations,
            data,
            [measured[f"{dataset}_corrections"] for dataset in self.config.datasets],
            run.weights("model") if model else None,
            run.weights("data") if data else None,
            run.workspace,
            None,
            tensor,
            ensemble,
            run.product("cache/sacc_entries.npz"),
            self.settings,
        )
        # CAMB takes longer than a small run, so these wait until someone asks.
        scalar = self.setup.theory_of("cmb", self.config.spins[-1])
        later = partial(predictions.theory_later, scalar, tensor, run.workspace, self.settings)
        names = ("theory", "theory_bandpowers") if self.cmb_maps else ()
        return products | {name: partial(later, name) for name in names}
