"""Its results, its checks, and the settings and costs of its jobs."""

from typing import Any

from nilcps._analyses.cross.checks import inspect_tracer
from nilcps._analyses.cross.config import CrossMap, tracers_of
from nilcps._analyses.cross.reading import read_redshifts
from nilcps._analyses.cross.settings import TracerSettings, tracer_settings, tracers_in_halos
from nilcps._checks.catalogues import unmatched_files, warn_of_an_unrelated_model
from nilcps._checks.early import require_fields
from nilcps._checks.inspection import Inspection
from nilcps._config.files import SkyFile, as_sky_files
from nilcps._config.schema import Config
from nilcps._config.settings import AnalysisMask
from nilcps._plan.analysis import Analysis
from nilcps._plan.cost import Cost, in_turn, transforms
from nilcps._plan.files import PREFIXES
from nilcps._plan.outputs import File, Plot, record_of
from nilcps._plan.run import Run, kept
from nilcps._sky.component import only
from nilcps._types import Dataset

_MEASURED = {"bandpowers": "csv", "null_test": "csv", "arrays": "npz", "tests": "json"}


class CrossAnalysis(Analysis):
    title = "Cross-spectra"
    outputs = (
        File("spectra/cross.csv", closes=True),
        File("spectra/cross_bandpowers.csv", when=lambda a: a.datasets),
        File("spectra/cross_null_test.csv", when=lambda a: a.has_null_tests),
        File("spectra/cross_covariance.npz", when=lambda a: a.datasets),
        File("spectra/cross_budget.csv", when=lambda a: "model" in a.datasets),
        File("cache/cross_budget_closure.csv", when=lambda a: "model" in a.datasets, closes=True),
        File("cache/sacc_entries.npz", when=lambda a: a.datasets and tracers_of(a.config)),
        record_of("cross", when=lambda a: a.datasets),
    )
    plots = (
        Plot(
            "cross_bandpowers",
            "Each ILC map times each tracer, without masks and beams, with 1σ errors. Variants of "
            "one signal share a panel. Where there are data, lines show the model.",
            tables=["cross_bandpowers"],
        ),
        Plot(
            "cross_budget",
            "What each component adds to the model's cross-bandpowers. The error is the data's, "
            "where there are data.",
            tables=["cross_budget", "cross_bandpowers"],
            when=lambda a: a.setup.has_contaminants(["T"]),
        ),
        Plot(
            "cross",
            "The cross-spectrum of each ILC map (columns) with each other map (rows), summed over "
            "components, and its three terms.",
            tables=["cross", "terms"],
            when=lambda a: a.config.components,
        ),
    )

    @staticmethod
    def is_wanted(config: Config) -> bool:
        return bool(config.cross_maps)

    @staticmethod
    def map_files(config: Config) -> list[SkyFile]:
        files = []
        for tracer in config.cross_maps:
            files += as_sky_files(tracer.mask)
            for source in tracer.sources:
                files += [source.map.within(source)] if source.map else []
                files += as_sky_files(source.completeness)
        return files

    @property
    def components(self) -> list[str]:
        """Those that are crossed."""
        names = [tracer.name for tracer in self.config.cross_maps if not tracer.is_given]
        return list(map(self.config.component_called, names))

    def measured(self, dataset: Dataset) -> list[CrossMap]:
        """Those with bandpowers. Of the components, that is each that is one whole-sky map."""
        config = self.config
        if not config.has_bandpowers or "T" not in config.fields:
            return []

        def is_whole(tracer: CrossMap) -> bool:
            name = config.component_called(tracer.name)
            y = config.all_components[name]
            has_t = "T" in self.setup.fields_of(name)
            return has_t and y.is_one_sky and not (y.kind == "map" and config.cuts_inputs)

        return [t for t in config.cross_maps if t.is_given or (dataset == "model" and is_whole(t))]

    @property
    def datasets(self) -> list[Dataset]:
        """Those that have bandpowers."""
        return [dataset for dataset in self.config.datasets if self.measured(dataset)]

    @property
    def has_null_tests(self) -> bool:
        has_shear = any(tracer.spin for tracer in self.config.cross_maps)
        return bool(self.datasets) and (self.config.splits > 1 or has_shear)

    def check(self, inspection: Inspection) -> None:
        config, options = self.config, self.config.bandpower_options
        require_fields(self.setup, self.components, "crossed")
        edges = self.setup.edges if "T" in config.fields else []
        bins = AnalysisMask.from_config(config), edges, options.has_own_bins
        for tracer in config.cross_maps:
            if not tracer.is_given:
                unit = config.unit_of(config.component_called(tracer.name))
            for dataset in config.datasets if tracer.is_given else ():
                settings = tracer_settings(tracer, self.setup, dataset)
                key = f"cross map {tracer.name}" + " (model)" * (settings.observed is not None)
                if settings.lightcone is not None:
                    inspection.of_the_lightcone(dataset)
                checked = inspection.check(inspect_tracer, key, settings, *bins)
                inspection.list_files(checked["readings"])
                unit = checked["unit"]
            self.setup.metadata.other_units[tracer.name] = unit
            read_redshifts(tracer)
        warn_of_an_unrelated_model(config, "cross_maps", tracers_of(config))

    # The files and the settings of its jobs.

    def named(self, name: str) -> CrossMap:
        return next(t for t in self.config.cross_maps if t.name.lower() == name.lower())

    def tracer_files(self, dataset: Dataset, tracers: list[CrossMap] | None = None) -> list[str]:
        return [
            self.plan.cache(
                f"{PREFIXES[dataset]}{'tracers' if t.is_given else 'crossed'}/{t.name}.npz"
            )
            for t in (self.measured(dataset) if tracers is None else tracers)
        ]

    def inputs(self, dataset: Dataset) -> dict[str, list[str]]:
        """Of the jobs that take bandpowers of this sky's ILC maps."""
        files = self.plan.propagation
        return {
            "parts": files.parts if dataset == "model" else files.ilc("data"),
            "tracers": self.tracer_files(dataset),
            "coupling": [self.coupling_file(dataset)],
            "weights": self.plan.weights.of(dataset),
            "workspace": self.plan.workspace,
        }

    def coupling_file(self, dataset: Dataset) -> str:
        return self.plan.cache(f"{PREFIXES[dataset]}cross/coupling.npz")

    def measurement_files(self, *prefixes: str) -> dict[str, list[str]]:
        """By default, of each sky that has any."""
        prefixes = prefixes or tuple(PREFIXES[dataset] for dataset in self.datasets)
        return {
            key: [self.plan.cache(f"{prefix}cross/{key}.{kind}") for prefix in prefixes]
            for key, kind in _MEASURED.items()
        }

    def tracer_settings(self, name: str, dataset: Dataset) -> dict[str, Any]:
        settings: TracerSettings = tracer_settings(self.named(name), self.setup, dataset)
        return {"settings": settings, "with_pseudo": dataset == self.config.main_dataset}

    @property
    def coupling_settings(self) -> dict[str, Any]:
        return {"settings": self.setup.workspace_settings, "edges": self.setup.edges}

    def measuring_settings(self, dataset: Dataset) -> dict[str, Any]:
        halos = tracers_in_halos(self.setup, dataset)
        return {"sky": dataset, "halos": halos, "compton_maps": self.config.compton_maps}

    @property
    def table_settings(self) -> dict[str, Any]:
        return {
            "layout": self.plan.layout,
            "in_sacc": tracers_of(self.config),
            "units": self.setup.metadata.other_units,
            **unmatched_files(self.config, tracers_of(self.config)),
        }

    @property
    def settings(self) -> dict[str, Any]:
        """Of the table of pseudo-C_ℓ."""
        return {
            "names": [tracer.name for tracer in self.config.cross_maps],
            "channels": self.config.channel_names,
            "layout": self.plan.layout,
            "f_sky": self.setup.metadata.f_sky,
        }

    # Their costs.

    def tracer_cost(self, name: str, dataset: Dataset) -> Cost:
        costs, tracer = self.plan.costs, self.named(name)
        drawing = costs.lightcone() if tracer.source_in(dataset).simulate else Cost()
        points = Cost() if tracer.source_in(dataset).map else costs.objects() + costs.at_points(2)
        pixels = costs.pixel_work(1 + tracer.spin // 2, 2)
        return Cost(5 * costs.alm, written=6 * costs.alm) + in_turn([drawing, points + pixels])

    def held_tracers(self) -> Cost:
        """Each has its a_ℓm twice, those of its mask to twice lmax, and that mask's pixels."""
        costs = self.plan.costs
        return Cost(len(self.config.cross_maps) * (7 * costs.alm + 12 * costs.window_nside**2))

    def coupling_cost(self) -> Cost:
        probes = Cost(2 * self.plan.costs.alm * len(self.config.cross_maps))
        return self.held_tracers() + self.plan.costs.workspace() + probes

    def measuring_cost(self, dataset: Dataset) -> Cost:
        costs, count = self.plan.costs, len(self.config.cross_maps)
        maps, bins = costs.map_count, len(self.setup.edges)
        local = Cost(
            (maps + 6) * costs.kept_pixels(costs.window_nside)
            + (count**2 / 2 + 2 * maps + 4) * costs.alm
        )
        work = transforms((3 * maps + 2 * count) * bins, costs.lmax, 4 * costs.lmax, costs.patch)
        of_halos = costs.trispectrum() if tracers_in_halos(self.setup, dataset) else Cost()
        stages = costs.bandpowers(dataset) + local + work + of_halos, costs.sampling_weights()
        return self.held_tracers() + in_turn(stages)

    def budget_cost(self) -> Cost:
        costs = self.plan.costs
        terms = Cost(9 * costs.map_count * costs.alm)
        blocks = in_turn(map(costs.block, self.setup.components))
        return self.held_tracers() + blocks + costs.bandpowers("model") + terms

    def cost(self) -> Cost:
        costs = self.plan.costs
        blocks = in_turn(map(costs.block, self.setup.components))
        crossed = len(self.components) * costs.channels * len(costs.scales) * costs.alm
        held = Cost(2 * costs.direct().numbers + 2 * crossed)
        return blocks + costs.pieces() + held + self.held_tracers()

    def in_memory(self, run: Run) -> dict[str, Any]:
        from nilcps._analyses.cross import steps

        main, legs = self.config.main_dataset, dict[str, Any](data={})
        if main == "model":
            legs = run.decomposed.legs
        given = [prepared_tracer(run, t.name, main) for t in tracers_of(self.config)]
        components = run.components() if main == "model" else {}
        products = steps.table(
            components, legs.__getitem__, run.parts(main), given, **self.settings
        )
        measured = []
        for dataset in self.datasets:
            inputs = run.parts(dataset), *tracers_and_coupling(run, dataset)
            of_the_ilc = run.weights(dataset), run.workspace
            arguments = *inputs, *of_the_ilc, run.shifted_maps(dataset)
            measured.append(steps.measure(*arguments, **self.measuring_settings(dataset)))
            if dataset == "model":
                products |= steps.budget(legs.__getitem__, *inputs, *of_the_ilc)
        if measured:
            by_key: dict[str, Any] = {key: [each[key] for each in measured] for key in _MEASURED}
            budget = products.get("cross_budget")
            products |= steps.tables(**by_key, budget=budget, **self.table_settings)
        return products


@kept
def prepared_tracer(run: Run, name: str, dataset: Dataset) -> Any:
    from nilcps._analyses.cross import steps

    analysis = run.plan.of(CrossAnalysis)
    if analysis.named(name).is_given:
        return steps.tracer(**analysis.tracer_settings(name, dataset))["tracer"]
    component = only(run.components(), [run.config.component_called(name)])
    return steps.component(name, component, run.workspace)["tracer"]


@kept
def tracers_and_coupling(run: Run, dataset: Dataset) -> tuple[Any, Any]:
    from nilcps._analyses.cross import steps

    analysis = run.plan.of(CrossAnalysis)
    tracers = [prepared_tracer(run, t.name, dataset) for t in analysis.measured(dataset)]
    return tracers, steps.coupling(tracers=tracers, **analysis.coupling_settings)["coupling"]
