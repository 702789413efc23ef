"""Its results, its checks, and the settings and costs of its jobs."""

from itertools import product
from typing import Any

from nilcps._analyses.maps.plan import MapAnalysis
from nilcps._analyses.output_maps.config import OutputMapOptions
from nilcps._checks.inspection import Inspection
from nilcps._checks.readings import reading
from nilcps._config.files import MapFile, SkyFile
from nilcps._config.schema import Config
from nilcps._plan.analysis import Analysis
from nilcps._plan.cost import Cost
from nilcps._plan.outputs import File, Files
from nilcps._plan.run import Run
from nilcps._setup.masks import Footprint
from nilcps._setup.metadata import OUTPUT_PIXELS, CheckResult
from nilcps._setup.output import OutputSettings
from nilcps._sphere.frames import in_prose
from nilcps._types import Dataset
from nilcps._warnings import warn


def _inspect(like: MapFile, footprint: Footprint) -> CheckResult:
    lmax, frame = footprint.instrument.lmax, footprint.instrument.frame
    geometry = OutputSettings(nside=1, frame=frame, like=like).geometry()
    if (pixels := geometry.pixelisation).lmax < lmax:
        warn(
            "output_maps.like: %s has %s, which hold ℓ ≤ %d, so the maps' smaller scales will "
            "alias. Name a finer map, or lower lmax.",
            *(like.file, pixels.resolution, pixels.lmax),
        )
    cells = {"frame": in_prose(geometry.frame or "not stated"), "resolution": pixels.resolution}
    return {
        "output": pixels.size,
        "readings": [reading(OUTPUT_PIXELS, file=str(like.file), **cells)],
    }


class OutputMapAnalysis(Analysis):
    title = "Maps to release"
    outputs = (
        Files("model_splits", "maps/ilc_{}.fits", lambda maps: maps.of_splits("model")),
        Files("data_splits", "maps/data_{}.fits", lambda maps: maps.of_splits("data")),
        Files("components", "maps/ilc_{}.fits", lambda maps: maps.of_components),
        File(
            "maps/input_mask.fits", when=lambda maps: maps.config.output_maps and maps.config.mask
        ),
    )

    @staticmethod
    def is_wanted(config: Config) -> bool:
        return config.output_maps is not None

    @staticmethod
    def map_files(config: Config) -> list[SkyFile]:
        like = config.output_maps and config.output_maps.like
        return [SkyFile(**dict(like))] if like else []

    @property
    def options(self) -> OutputMapOptions:
        return self.config.output_maps or OutputMapOptions()

    def check(self, inspection: Inspection) -> None:
        if self.options.like is not None:
            checked = inspection.check(_inspect, self.options.like)
            inspection.list_files(checked["readings"])
            self.setup.metadata.output_pixels = checked["output"]

    def of_splits(self, dataset: Dataset) -> list[str]:
        splits = range(self.config.splits * self.options.splits)
        return [
            f"{p}_split{k}" for k, p in product(splits, self.plan.of(MapAnalysis).names(dataset))
        ]

    @property
    def of_components(self) -> list[str]:
        components, names = (
            self.setup.components * self.options.components,
            self.plan.of(MapAnalysis).names("model"),
        )
        return [f"{p}_from_{y}" for y, p in product(components, names)]

    def settings(self, nside: int | None = None) -> dict[str, Any]:
        return self.plan.of(MapAnalysis).map_settings(nside)

    def mask_settings(self, nside: int | None = None) -> dict[str, Any]:
        instrument = self.setup.instruments[self.config.spins[0]]
        return {"instrument": instrument, "output": self.settings(nside)["output"]}

    def cost(self, dataset: Dataset, files: int) -> Cost:
        """Of so many versions of each map."""
        costs = self.plan.costs
        components = costs.component_count * (dataset == "model")
        # A component may come with its unmasked sky. Splits are made one map at a time.
        parts = self.config.splits + 2 * components
        return Cost(((parts - 1) * costs.map_count + 2) * costs.alm) + costs.maps(files)

    def in_memory(self, run: Run) -> dict[str, Any]:
        from nilcps._analyses.output_maps import steps

        products, settings = dict[str, Any](), self.settings(run.nside)
        for dataset in self.config.datasets if self.options.splits else ():
            parts = {"all": run.ilc_maps(dataset)}
            products[f"{dataset}_splits"] = steps.splits(parts, self.config.splits, **settings)[
                "maps"
            ]
        if self.options.components:
            products["components"] = steps.components(run.decomposed.parts, **settings)["maps"]
        if self.config.mask is not None:
            products |= steps.input_mask(**self.mask_settings(run.nside))
        return products
