"""Its results, its checks, and the settings and costs of its jobs."""

from typing import Any

from nilcps._analyses.foregrounds.config import foreground_names
from nilcps._analyses.foregrounds.separation import Separated, separate
from nilcps._analyses.likelihood.config import has_data_template
from nilcps._config.schema import Config
from nilcps._defaults import NUISANCE_SIMULATIONS
from nilcps._ilc.maps import map_names
from nilcps._pipeline.ilc import labels_of
from nilcps._plan.analysis import Analysis
from nilcps._plan.cost import Cost, grid_size, in_turn, transforms
from nilcps._plan.files import PREFIXES
from nilcps._plan.outputs import File, Files, Plot, record_of
from nilcps._plan.run import Run
from nilcps._setup.design import design_of, design_without_maps
from nilcps._setup.output import OutputSettings, sky_cards
from nilcps._types import Dataset


class ForegroundAnalysis(Analysis):
    title = "Foregrounds"
    outputs = (
        Files("maps", "maps/foreground_{}.fits", lambda a: map_names(a.setup.mapped_channels)),
        Files("modes", "maps/modes{}.fits", lambda a: map(a.plan.layout.suffix, a.config.fields)),
        File("spectra/foreground_template.csv"),
        File("spectra/foreground_share.csv", when=lambda analysis: analysis.components),
        File("spectra/foreground_budget.csv", when=lambda analysis: analysis.components),
        record_of("foregrounds"),
    )
    plots = (
        Plot(
            "foreground_template",
            "The part of each ILC map's residual that GNILC finds, without the noise. It misses "
            "the modes that are as faint as the noise: the strip gives the share that it holds on "
            "a model.",
            tables=["foreground_template", "foreground_share"],
        ),
        Plot("foreground_maps", "GNILC's map of each channel's foregrounds, at the common beam."),
        Plot(
            "modes",
            "How many combinations of the channels stand above the nuisance, at each scale.",
        ),
        Plot(
            "foreground_budget",
            "The foregrounds that GNILC's map loses and the nuisance that it lets in, for three "
            "channels. The table has all.",
            tables=["foreground_budget"],
        ),
    )

    @staticmethod
    def is_wanted(config: Config) -> bool:
        return config.foregrounds is not None

    @property
    def datasets(self) -> list[Dataset]:
        """Those that GNILC runs on. It would take a model without its nuisance for too clean."""
        config, options = self.config, self.config.foregrounds
        if options is None:
            return []
        is_whole = all(config.nuisance(y).name in config.component_names for y in options.nuisance)
        return [dataset for dataset in config.datasets if dataset == "data" or is_whole]

    @property
    def components(self) -> list[str]:
        """The model's foregrounds, if GNILC runs on it."""
        names = foreground_names(self.config) if "model" in self.datasets else []
        return [name for name in names if name in self.setup.components]

    def separation(self, dataset: Dataset) -> list[str]:
        """The files of GNILC's maps, by field."""
        files = self.plan.for_fields(f"foregrounds/{PREFIXES[dataset]}maps{{f}}.npz")
        return files * (dataset in self.datasets)

    def weights(self, dataset: Dataset) -> list[str]:
        return self.plan.weights.of(dataset) * (dataset in self.datasets)

    @property
    def template(self) -> str:
        return self.plan.cache("foregrounds/template.npz")

    def design_settings(self, field: str) -> dict[str, Any]:
        settings = self.setup.gnilc_settings[field]
        return {"settings": settings, "labels": labels_of(settings)}

    def map_settings(self, nside: int | None = None) -> dict[str, Any]:
        output = OutputSettings(nside=nside or self.config.nside, frame=self.setup.metadata.frame)
        return self.channel_settings | {"cards": sky_cards(self.setup), "output": output}

    @property
    def channel_settings(self) -> dict[str, Any]:
        return {"channels": self.config.channel_names, "mapped": self.setup.mapped_channels}

    @property
    def table_settings(self) -> dict[str, Any]:
        return {"foregrounds": self.components, "is_fitted": has_data_template(self.config)}

    def _map_sets(self, dataset: Dataset) -> int:
        """How many sets of channel maps pass GNILC's weights."""
        parts = len(self.setup.components) if dataset == "model" else 0
        return parts + self.config.splits + NUISANCE_SIMULATIONS

    def gnilc_cost(self, field: str, dataset: Dataset) -> Cost:
        costs, design = self.plan.costs, design_without_maps(self.setup.gnilc_settings[field])
        scales, sets = costs.gnilc_scales(design), self._map_sets(dataset)
        weights = sum((costs.channels * (scale.solver_lmax + 1)) ** 2 for scale in scales)
        products = [
            Cost(sets * (costs.channels + 1) * grid_size(degree := 2 * s.lmax + s.weight_lmax))
            + transforms(s.channels * (2 * sets + s.channels), s.lmax, degree)
            for s in scales
        ]
        held = costs.draws(3) + Cost(weights + 3 * sets * costs.channels * costs.alm)
        return held + in_turn([*costs.gnilc_weights(design), *products])

    def maps_cost(self) -> Cost:
        costs = self.plan.costs
        return costs.maps() + Cost(2 * len(costs.scales) * costs.channels * costs.alm)

    def tables_cost(self) -> Cost:
        costs, sets = self.plan.costs, sum(map(self._map_sets, self.datasets))
        held = Cost(sets * len(costs.scales) * costs.channels * costs.alm)
        return held + costs.whole_ilc(3, self.config.main_dataset)

    def separations(self, run: Run) -> dict[Dataset, dict[str, Separated]]:
        """By dataset and by field."""
        designs = {f: design_of(settings) for f, settings in self.setup.gnilc_settings.items()}
        return {
            d: {f: separate(designs[f], run.components(d), f, d == "model") for f in designs}
            for d in self.datasets
        }

    def tables(self, run: Run) -> dict[str, Any]:
        from nilcps._analyses.foregrounds import steps

        separated = {d: [*by_field.values()] for d, by_field in run.once(self.separations).items()}
        weights = {dataset: run.weights(dataset) for dataset in self.datasets}
        return steps.tables(
            run.components() if self.components else {},
            separated.get("model", []),
            separated.get("data", []),
            weights.get("model"),
            weights.get("data"),
            run.workspace,
            **self.table_settings,
        )

    def in_memory(self, run: Run) -> dict[str, Any]:
        from nilcps._analyses.foregrounds import steps

        observed = run.once(self.separations)[self.config.observed_dataset].values()
        maps, modes = [s.maps for s in observed], [s.modes for s in observed]
        return run.once(self.tables) | steps.maps(maps, modes, **self.map_settings(run.nside))
