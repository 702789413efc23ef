"""Its results, its checks, and the settings and costs of its jobs."""

from typing import Any

from nilcps._analyses.stacks.apertures import apertures_of
from nilcps._analyses.stacks.config import Stack
from nilcps._analyses.stacks.settings import StackSettings, stack_settings
from nilcps._checks.catalogues import of_catalogue, unmatched_files, warn_of_an_unrelated_model
from nilcps._checks.inspection import Inspection
from nilcps._config.files import SkyFile, as_sky_files
from nilcps._config.schema import Config
from nilcps._plan.analysis import Analysis
from nilcps._plan.cost import Cost, in_turn
from nilcps._plan.files import PREFIXES
from nilcps._plan.outputs import File, Plot, record_of
from nilcps._plan.run import Run, kept
from nilcps._setup.catalogues import objects_of
from nilcps._setup.masks import Footprint
from nilcps._setup.metadata import CheckResult
from nilcps._types import Dataset

_TABLES = ("stacks", "null_stacks", "stack_covariance", "stack_pictures")
# The numbers that the picture of one object takes, with its copies, and the most objects in it.
_PER_PICTURE, _PICTURED_OBJECTS = 4000, 16_000


def _inspect(key: str, settings: StackSettings, footprint: Footprint) -> CheckResult:
    frame = settings.instrument.frame
    objects = objects_of(settings.source, frame, velocity=settings.source.velocity)
    row, fitting = of_catalogue(key, objects, frame), apertures_of(settings, objects).objects
    if outside := len(objects.weights) - len(fitting.weights):
        row["resolution"] += f", less {outside:,} outside the kept sky"
    return {"readings": [row], "objects": objects.listed}


class StackAnalysis(Analysis):
    title = "Stacks"
    outputs = (
        *(File(f"stacks/{name}.csv") for name in _TABLES),
        File("stacks/stack_budget.csv", when=lambda a: a.config.components),
        File("cache/stack_budget_closure.csv", when=lambda a: a.config.components, closes=True),
        record_of("stacks"),
    )
    plots = (
        Plot(
            "stacks",
            "The mean in a disc less that in the ring out to √2 times its radius, times the disc's "
            "area. The maps are at the common beam. The errors of different radii are correlated.",
            tables=["stacks", "null_stacks"],
        ),
        Plot(
            "stack_pictures",
            "The mean of the maps around up to 16,000 of the objects, with the stack's weights, "
            "and less its mean in the largest ring. North is up, and the circles are the discs.",
            tables=["stack_pictures", "stacks"],
        ),
        Plot(
            "stack_budget",
            "What each component adds to the model's stacks. The error is the data's, where there "
            "are data.",
            tables=["stack_budget", "stacks"],
            when=lambda a: a.setup.has_contaminants(["T"]),
        ),
    )

    @staticmethod
    def is_wanted(config: Config) -> bool:
        return bool(config.stacks)

    @staticmethod
    def map_files(config: Config) -> list[SkyFile]:
        return [file for stack in config.stacks for file in as_sky_files(stack.mask)]

    def check(self, inspection: Inspection) -> None:
        for stack in self.config.stacks:
            for dataset in self.config.datasets:
                settings = stack_settings(stack, self.setup, dataset)
                if settings.lightcone is not None:
                    inspection.of_the_lightcone(dataset)
                else:
                    key = f"stack {stack.name}" + " (model)" * (settings.source is stack.model)
                    checked = inspection.check(_inspect, key, settings)
                    inspection.list_files(checked["readings"])
        warn_of_an_unrelated_model(self.config, "stacks", self.config.stacks)

    def named(self, name: str) -> Stack:
        return next(stack for stack in self.config.stacks if stack.name == name)

    def aperture_files(self, dataset: Dataset, stacks: list[Stack] | None = None) -> list[str]:
        return [
            self.plan.cache(f"{PREFIXES[dataset]}stacks/{stack.name}/apertures.npz")
            for stack in (self.config.stacks if stacks is None else stacks)
        ]

    def measurement_files(self, *folders: str) -> dict[str, list[str]]:
        """By default, of each sky and stack."""
        folders = folders or tuple(
            f"{PREFIXES[dataset]}stacks/{stack.name}"
            for dataset in self.config.datasets
            for stack in self.config.stacks
        )
        kinds = dict.fromkeys(_TABLES, "csv") | {"summary": "json"}
        return {
            key: [self.plan.cache(f"{folder}/{key}.{kind}") for folder in folders]
            for key, kind in kinds.items()
        }

    def settings(self, name: str, dataset: Dataset) -> dict[str, Any]:
        return {"settings": stack_settings(self.named(name), self.setup, dataset)}

    @property
    def table_settings(self) -> dict[str, Any]:
        return {"layout": self.plan.layout, **unmatched_files(self.config, self.config.stacks)}

    def aperture_cost(self, name: str, dataset: Dataset) -> Cost:
        costs = self.plan.costs
        drawing = costs.lightcone() if self.named(name).source_in(dataset).simulate else Cost()
        return in_turn([drawing, costs.objects()]) + Cost(6 * costs.read_mask_pixels(), 5)

    def measuring_cost(self, name: str) -> Cost:
        costs, stack = self.plan.costs, self.named(name)
        # Simulated objects lie all over the sky, and only those on the kept sky come this far.
        is_cut = all(stack.source_in(dataset).simulate for dataset in self.config.datasets)
        share = costs.patch.sky_fraction if costs.patch and is_cut else 1
        pictured = min(share * self.setup.metadata.most_objects, _PICTURED_OBJECTS)
        held = 2 * costs.map_count * costs.alm + _PER_PICTURE * pictured
        count = costs.map_count * (len(stack.radii_arcmin) + 1)
        return Cost(held + share * costs.objects().numbers) + costs.at_points(count, costs.patch)

    def budget_cost(self) -> Cost:
        costs, radii = self.plan.costs, max(len(stack.radii_arcmin) for stack in self.config.stacks)
        stages = costs.block(*self.setup.components), costs.at_points(radii, costs.patch)
        return (
            Cost(radii * costs.alm)
            + costs.objects()
            + costs.pieces()
            + Cost(costs.direct().numbers)
            + in_turn(stages)
        )

    def in_memory(self, run: Run) -> dict[str, Any]:
        from nilcps._analyses.stacks import steps

        config, layout, products = self.config, self.plan.layout, dict[str, Any]()
        measured = [
            steps.measure(
                sky,
                layout,
                run.ilc_maps(sky).alm,
                placed_apertures(run, stack.name, sky),
                run.shifted_maps(sky),
            )
            for sky in config.datasets
            for stack in config.stacks
        ]
        if config.components:
            apertures = [placed_apertures(run, stack.name, "model") for stack in config.stacks]
            products = steps.budget(
                layout, run.decomposed.legs.__getitem__, run.parts("model"), apertures
            )
        by_key: dict[str, Any] = {key: [each[key] for each in measured] for key in measured[0]}
        return products | steps.tables(
            **by_key, budget=products.get("stack_budget"), **self.table_settings
        )


@kept
def placed_apertures(run: Run, name: str, dataset: Dataset) -> Any:
    return apertures_of(**run.plan.of(StackAnalysis).settings(name, dataset))
