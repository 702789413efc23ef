"""All that the rules need of a run: its files by stage, and the settings that steps share."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from nilcps._config.schema import SkyName
from nilcps._config.views import Recipe
from nilcps._setup.pyilc_output import Selection
from nilcps._warnings import Warnings
from nilcps._workflow.folder import Folder
from nilcps._workflow.inspection import every_file
from nilcps._workflow.measurement_files import MeasurementFiles
from nilcps._workflow.method_files import MethodFiles
from nilcps._workflow.miscalibrations import freezes_weights
from nilcps._workflow.resources import Costs
from nilcps._workflow.result_files import ResultFiles
from nilcps._workflow.setup import Setup
from nilcps._workflow.sky_files import SkyFiles, WeightFiles
from nilcps._workflow.term_files import TermFiles


class Plan(Folder):
    def __init__(self, setup: Setup, pyilc_maps: Selection, warnings: Warnings) -> None:
        """``warnings`` are those of the checks before the first job."""
        super().__init__(setup)
        self.pyilc_maps, self.warnings, self.costs = pyilc_maps, warnings, Costs(setup)
        self.sky, self.weights, self.terms = SkyFiles(setup), WeightFiles(setup), TermFiles(setup)
        self.methods = MethodFiles(setup)
        self.measurement, self.results = MeasurementFiles(setup), ResultFiles(setup)

    @cached_property
    def inputs(self) -> list[Path]:
        """Every file that the config names."""
        return list(every_file(self.config))

    @property
    def outputs(self) -> list[str]:
        """Every result of a whole run."""
        results, last = self.results, ("run.json", "summary.txt", "report.html")
        return [
            *results.closure,
            *results.tables,
            *results.figures,
            *results.products,
            *map(self.result, last),
        ]

    def pyilc_files(self, scale: int) -> list[Path]:
        selected = self.pyilc_maps[scale] if self.pyilc_maps else []
        return sorted({saved.path for maps in selected for saved in maps})

    def frozen_weights(self, sky: SkyName) -> list[str]:
        """Those that a miscalibrated sky takes, in place of solving for its own."""
        return self.weights.of(sky) if freezes_weights(self.setup, sky) else []

    def behind_legs(self, *names: str) -> list[str]:
        """The files that stored legs refer to."""
        return [*self.sky.components(list(dict.fromkeys(names))), *self.weights.of()]

    @property
    def names(self) -> dict[str, Any]:
        """Settings that many steps share. A step takes those that it needs."""
        scales = [len(self.weights.scales(field)) for field in self.layout.fields]
        return {"layout": self.layout, "scales": scales}

    @property
    def budget_settings(self) -> dict[str, Any]:
        return self.names | {"noise": self.setup.noise, "bin_width": self.config.budget.bin_width}

    def variation_settings(
        self, recipes: dict[str, Recipe], point: tuple[str, float] | None = None
    ) -> dict[str, Any]:
        is_data = self.setup.weight_sky("model", point is not None)[0] == "data"
        return self.budget_settings | {"recipes": recipes, "is_data": is_data, "point": point}

    def deprojection(self, option: int, sky: SkyName) -> dict[str, Any]:
        return self.names | {
            "recipes": self.setup.recipes_deprojecting(option, sky),
            "label": self.config.deprojection_labels[option],
            "is_data": self.setup.weight_sky(sky)[0] == "data",
            "noise": self.setup.noise_with_fields if sky == "model" else None,
        }

    @property
    def figure_settings(self) -> dict[str, Any]:
        style = {
            "units": self.setup.units,
            "f_sky": self.setup.facts.f_sky,
            "bins": self.config.figures.bins,
            "flat": self.config.binning.flat,
        }
        return {"style": style | {"layout": self.layout}, "dpi": self.config.figures.dpi}

    @property
    def description(self) -> dict[str, Any]:
        if not self.pyilc_maps or self.config.ilc.domain != "needlet":
            return self.setup.description
        channels = range(len(self.config.channels))
        usable = [np.isin(channels, [one.channel for one in row[0]]) for row in self.pyilc_maps]
        return self.setup.description | {"notes": self.setup.notes({"T": np.array(usable)})}
