"""All that a config asks for: its analyses, their results, and the files that they share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, TypeVar

from nilcps._config.settings import IlcSettings
from nilcps._plan.analysis import Analysis
from nilcps._plan.costs import Costs
from nilcps._plan.files import Folder, PropagationFiles, SkyFiles, WeightFiles
from nilcps._plan.outputs import File, Files, Plot
from nilcps._setup.setup import Setup
from nilcps._types import Dataset

Kind = TypeVar("Kind", bound=Analysis)
FITTED_INDEX, SHIFTED_MAPS = "cache/fitted_index.npz", "cache/shifted_maps.npz"


@dataclass(frozen=True)
class PlannedFigure:
    analysis: Analysis
    caption: str
    tables: list[str]
    """The files that it is drawn from. It has none if it has a rule of its own."""


class Plan(Folder):
    def __init__(self, setup: Setup, kinds: Sequence[type[Analysis]]) -> None:
        super().__init__(setup)
        self.sky, self.weights = SkyFiles(setup), WeightFiles(setup)
        self.propagation = PropagationFiles(setup)
        self.all_analyses = [kind(self) for kind in kinds]
        self.analyses = [each for each in self.all_analyses if each.is_wanted(self.config)]

    def of(self, kind: type[Kind]) -> Kind:
        return next(analysis for analysis in self.all_analyses if type(analysis) is kind)

    @cached_property
    def costs(self) -> Costs:
        return Costs(self.setup)

    @property
    def workspace(self) -> list[str]:
        return [self.cache("bandpowers/workspace.npz")] * self.config.has_bandpowers

    @property
    def mask_workspace(self) -> list[str]:
        """It knows no weights. That is the run's own if the channels share the signal."""
        if self.config.channels_share_the_signal:
            return self.workspace
        return [self.cache("bandpowers/mask_workspace.npz")] * self.config.has_bandpowers

    @cached_property
    def files(self) -> dict[str, tuple[Analysis, File | Files]]:
        """Every declared file that is due, by its path under ``output_dir``."""
        return {
            path: (analysis, output)
            for analysis in self.analyses
            for output in analysis.outputs
            for path in output.paths(analysis)
        }

    def due(self, path: str) -> list[str]:
        """A declared file as a rule's input, or none if the run does not make it."""
        return [self.result(path)] * (path in self.files)

    def fitted_index(self, ilc_settings: Mapping[str, IlcSettings]) -> list[str]:
        """The file of the index that these ILCs deproject, if they wait for one."""
        return self.due(FITTED_INDEX) * self.setup.needs_fitted_index(ilc_settings)

    def shifted_maps(self, dataset: Dataset) -> list[str]:
        """The file that brings that index's error into the errors of this sky, if it does."""
        return self.due(SHIFTED_MAPS) * (dataset == self.setup.config.observed_dataset)

    @property
    def records(self) -> list[str]:
        return [self.result(path) for path in self.files if path.endswith(".json")]

    @property
    def closing_tables(self) -> list[str]:
        """Under ``output_dir``, those that the closure checks."""
        files = self.files.items()
        return [path for path, (_, file) in files if isinstance(file, File) and file.closes]

    @cached_property
    def gathered(self) -> dict[str, list[str]]:
        """The parts of each table that the rule ``gather`` makes."""
        return {
            file.key: [self.cache(f"{file.key}/{part}.csv") for part in file.parts(analysis)]
            for analysis in self.all_analyses
            for file in analysis.outputs
            if isinstance(file, File) and file.parts is not None
        }

    @cached_property
    def figures(self) -> dict[str, PlannedFigure]:
        """By name, in the order of the report."""
        return {
            plot.name.format(name): PlannedFigure(analysis, plot.caption.format(name), tables)
            for analysis in self.analyses
            for plot in analysis.plots
            if (tables := self._tables_of(analysis, plot)) is not None and plot.when(analysis)
            for name in plot.each(analysis)
        }

    def _tables_of(self, analysis: Analysis, plot: Plot) -> list[str] | None:
        """None if it lacks the first. An analysis's own table hides another's of that name."""
        due = sorted(self.files.items(), key=lambda item: item[1][0] is analysis)
        paths = {output.key: self.result(path) for path, (_, output) in due}
        if plot.tables and plot.tables[0] not in paths:
            return None
        return [paths[key] for key in plot.tables if key in paths]

    def drawing(self, figure: str) -> str:
        """The dotted name of the function that draws it from its tables."""
        return f"{self.figures[figure].analysis.package()}.figures.{figure}_figure"

    def figure_files(self, name: str) -> list[str]:
        """The PNG, which the report embeds, and then any other formats."""
        formats = dict.fromkeys(["png", *self.config.figures.formats])
        return [self.result(f"figures/{name}.{kind}") for kind in formats]

    @property
    def results(self) -> list[str]:
        """Every result of a whole run, but those of its last job."""
        declared = [self.result(path) for path in self.files if not path.startswith("cache/")]
        return declared + [path for name in self.figures for path in self.figure_files(name)]

    @property
    def style(self) -> dict[str, Any]:
        """The settings of a figure's `Style`."""
        config = self.config
        return {
            "units": self.setup.units,
            "layout": self.layout,
            "f_sky": self.setup.metadata.f_sky,
            "bins": config.figures.bins,
            "flat": config.bandpower_options.flat,
            "dpi": config.figures.dpi,
            "patch": self.setup.metadata.patch,
        }

    @property
    def description(self) -> dict[str, Any]:
        """The part of ``run.json`` that is known before the run."""
        parts = (analysis.description().items() for analysis in self.all_analyses)
        return self.setup.description | dict(chain(*parts))
