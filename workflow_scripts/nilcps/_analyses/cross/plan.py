"""Its results, its checks, and the settings and costs of its jobs."""

from typing import Any

from nilcps._analyses.cross.config import CrossMap
from nilcps._analyses.cross.tracers import read_cross_map
from nilcps._checks.early import require_fields
from nilcps._checks.inspection import Inspection
from nilcps._checks.readings import of_map
from nilcps._config.files import SkyFile
from nilcps._config.schema import Config
from nilcps._files.units import KELVIN
from nilcps._plan.analysis import Analysis
from nilcps._plan.cost import Cost, in_turn
from nilcps._plan.outputs import File, Plot
from nilcps._plan.run import Run
from nilcps._setup.masks import Footprint
from nilcps._setup.metadata import CheckResult


def _inspect(tracer: CrossMap, footprint: Footprint) -> CheckResult:
    sky = read_cross_map(tracer, footprint)
    row = of_map(f"cross map {tracer.name}", sky.file_map, footprint.instrument.frame)
    unit = KELVIN if sky.file_map.unit.endswith(KELVIN) else sky.file_map.unit
    return {"size": sky.values.shape[-1], "readings": [row], "unit": unit}


class CrossAnalysis(Analysis):
    title = "Cross-spectra"
    outputs = (File("spectra/cross.csv", closes=True),)
    plots = (
        Plot(
            "cross",
            "The cross-spectrum of each ILC map (columns) with each other map (rows), summed over "
            "components, and its three terms.",
            tables=["cross", "terms"],
        ),
    )

    @staticmethod
    def is_wanted(config: Config) -> bool:
        return bool(config.cross_maps)

    @staticmethod
    def map_files(config: Config) -> list[SkyFile]:
        return [tracer.map.within(tracer) for tracer in config.cross_maps if tracer.map]

    @property
    def components(self) -> list[str]:
        """Those that are crossed."""
        names = [tracer.name for tracer in self.config.cross_maps if tracer.map is None]
        return list(map(self.config.component_called, names))

    def check(self, inspection: Inspection) -> None:
        require_fields(self.setup, self.components, "crossed")
        for tracer in self.config.cross_maps:
            if tracer.map is None:
                unit = self.config.unit_of(self.config.component_called(tracer.name))
            else:
                checked = inspection.check(_inspect, tracer)
                inspection.list_files(checked["readings"])
                unit = checked["unit"]
            self.setup.metadata.other_units[tracer.name] = unit

    @property
    def settings(self) -> dict[str, Any]:
        observation = self.setup.observation_settings[self.config.spins[0]]
        return {
            "tracers": self.config.cross_maps,
            "observation": observation.with_only(noise=False, errors=False),
            "layout": self.plan.layout,
            "f_sky": self.setup.metadata.f_sky,
        }

    def cost(self) -> Cost:
        costs = self.plan.costs
        blocks = in_turn(map(costs.block, self.setup.components))
        tracers = len(self.config.cross_maps) * costs.channels * len(costs.scales) * costs.alm
        return blocks + costs.direct() + costs.direct() + Cost(2 * tracers) + costs.pixel_work(1, 1)

    def in_memory(self, run: Run) -> dict[str, Any]:
        from nilcps._analyses.cross import steps

        legs, parts = run.decomposed.legs, run.decomposed.parts
        return steps.table(run.components(), legs.__getitem__, parts, **self.settings)
