"""Its results, its checks, and the settings and costs of its jobs."""

from typing import Any

from nilcps._analyses.cib_scan.config import CibScanOptions
from nilcps._analyses.cib_scan.settings import scan_settings
from nilcps._analyses.cross.plan import CrossAnalysis, prepared_tracer
from nilcps._checks.inspection import Inspection
from nilcps._config.schema import Config
from nilcps._errors import InputError
from nilcps._plan.analysis import Analysis
from nilcps._plan.cost import Cost, in_turn, transforms
from nilcps._plan.files import PREFIXES
from nilcps._plan.outputs import File, Plot, record_of
from nilcps._plan.plan import FITTED_INDEX, SHIFTED_MAPS
from nilcps._plan.run import Run
from nilcps._types import Dataset


class CibScanAnalysis(Analysis):
    title = "The CIB's index"
    outputs = (
        File("spectra/cib_scan.csv"),
        File(FITTED_INDEX),
        File(SHIFTED_MAPS, when=lambda a: a.scanned_maps),
        record_of("cib_scan"),
    )
    plots = (
        Plot(
            "cib_scan",
            "The index of the modified blackbody that fits the channels times the tracer, beside "
            "the tSZ. The band is the weighted mean of the bins.",
            tables=["cib_scan"],
        ),
    )

    @staticmethod
    def is_wanted(config: Config) -> bool:
        return config.cib_scan is not None

    @property
    def options(self) -> CibScanOptions:
        assert self.config.cib_scan is not None, "only asked where it is wanted"
        return self.config.cib_scan

    def check(self, inspection: Inspection) -> None:
        needed = len(self.settings["settings"].others) + 2
        if (most := self.setup.designs["T"].usable.sum(axis=1).max()) < needed:
            raise InputError(
                f"cib_scan: its fit needs {needed} channels, and no scale has more than {most}. "
                "Add a channel, or marginalise less."
            )

    @property
    def scan_files(self) -> list[str]:
        return [self.plan.cache(f"{PREFIXES[sky]}cib_scan.npz") for sky in self.config.datasets]

    def inputs(self, dataset: Dataset) -> dict[str, list[str]]:
        cross = self.plan.of(CrossAnalysis)
        return {
            "components": self.plan.sky.components(None, "T", dataset),
            "tracer": cross.tracer_files(dataset, [cross.named(self.options.tracer)]),
        }

    @property
    def settings(self) -> dict[str, Any]:
        return {"settings": scan_settings(self.options, self.setup, self.setup.edges)}

    @property
    def table_settings(self) -> dict[str, Any]:
        return {
            "skies": list(self.config.datasets),
            "tracer": self.options.tracer,
            "limits": list(self.options.beta),
            "lmax": self.config.lmax,
        }

    @property
    def scanned_maps(self) -> list[str]:
        """The names of the T maps whose weights are solved with the index."""
        if self.config.weights.backend != "native":
            return []
        constraints, fitted = self.setup.ilc_settings["T"].constraints, self.config.fitted_responses
        return [name for name, of_map in constraints.items() if of_map.names & fitted.keys()]

    @property
    def shift_settings(self) -> dict[str, Any]:
        settings, names = self.setup.ilc_settings["T"], self.scanned_maps
        by_name = {
            key: {name: value for name, value in getattr(settings, key).items() if name in names}
            for key in ("preserved", "variants", "constraints")
        }
        return {
            "settings": settings.model_copy(update=by_name),
            "weight_dataset": self.setup.weight_components(self.config.observed_dataset)[0],
            "labels": [name + self.plan.layout.suffix("T") for name in by_name["preserved"]],
        }

    def shift_cost(self) -> Cost:
        """It solves and applies the weights of the scanned maps alone."""
        costs, dataset = self.plan.costs, self.config.observed_dataset
        share, scales = len(self.scanned_maps) / costs.preserved("T"), range(len(costs.scales["T"]))
        stages = in_turn(
            [
                *(costs.weights("T", n, dataset) for n in scales),
                costs.products("T", costs.channels, 1, 1),
            ]
        )
        stored = sum(map(self._stored, {dataset, self.setup.weight_components(dataset)[0]}))
        weights = share * sum(costs.weight_sizes("T", costs.channels))
        part = (1 + share) / 2
        return Cost(stored + weights + part * stages.numbers, part * stages.work) + costs.design(0)

    def _stored(self, dataset: Dataset) -> float:
        names = (
            y for y in self.config.datasets[dataset] if "T" in self.setup.fields_of(y, dataset)
        )
        return sum(self.plan.costs.stored(y, "T", dataset) for y in names)

    def cost(self, dataset: Dataset) -> Cost:
        """It holds every channel's a_ℓm, and their pixels in one bin, with copies."""
        costs, stored = self.plan.costs, self._stored(dataset)
        pixels = (3 * costs.channels + 16) * costs.kept_pixels(
            costs.window_nside
        ) + 3 * costs.read_mask_pixels()
        work = transforms(
            costs.channels * len(self.setup.edges), costs.lmax, 2 * costs.lmax, costs.patch
        )
        return Cost(stored + (2 * costs.channels + 8) * costs.alm + pixels) + work

    def in_memory(self, run: Run) -> dict[str, Any]:
        from nilcps._analyses.cib_scan import steps

        name = self.plan.of(CrossAnalysis).named(self.options.tracer).name
        by_sky = [
            steps.scan(run.components(sky), prepared_tracer(run, name, sky), **self.settings)[
                "scan"
            ]
            for sky in self.config.datasets
        ]
        products, sky = steps.tables(by_sky, **self.table_settings), self.config.observed_dataset
        if not self.scanned_maps:
            return products
        inputs = run.components(sky), run.weight_components(sky), products["fitted_index"]
        return products | steps.shifted(*inputs, **self.shift_settings)
