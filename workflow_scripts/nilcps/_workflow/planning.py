"""From a config to the plan of a workflow: the checks that only a run with files needs."""

from collections import Counter
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from nilcps import _defaults
from nilcps._analyses.registry import ANALYSES, plan_of
from nilcps._checks.inspection import every_file
from nilcps._config.base import files_in
from nilcps._config.schema import Config
from nilcps._config.settings import IlcSettings
from nilcps._errors import InputError
from nilcps._files.atomic import is_writable
from nilcps._files.written import WrittenFiles
from nilcps._locations import STATE
from nilcps._plan.analysis import Analysis
from nilcps._plan.plan import Plan
from nilcps._report.sections import ReportSection
from nilcps._setup.metadata import Remember
from nilcps._setup.pyilc_output import Selection, read_weights, select_maps
from nilcps._setup.pyilc_run import check_pyilc_can_run
from nilcps._setup.setup import Setup
from nilcps._warnings import Warnings, collected, warn
from nilcps._workflow.fingerprints import digest
from nilcps._workflow.memo import remembered
from nilcps._workflow.overwriting import check_inputs_stay, check_others_stay

_MANY_TERM_JOBS = 2000
LAST_FILES = {"record": "run.json", "summary": "summary.txt", "page": "report.html"}


class WorkflowPlan(Plan):
    def __init__(self, setup: Setup, pyilc_maps: Selection, warnings: Warnings) -> None:
        """``warnings`` are those of the checks before the first job."""
        super().__init__(setup, ANALYSES)
        self.pyilc_maps, self.warnings = pyilc_maps, warnings

    @cached_property
    def inputs(self) -> list[Path]:
        """Every file that the config names."""
        return list(every_file(self.config))

    @property
    def instrument_files(self) -> list[Path]:
        """The masks, beams and bandpasses with which maps are prepared."""
        sections = self.setup.instruments, self.config.bandpower_options.mask
        return list(dict.fromkeys(files_in(sections)))

    @property
    def last_files(self) -> dict[str, str]:
        return {key: self.result(name) for key, name in LAST_FILES.items()}

    @property
    def history(self) -> str:
        """Names the Snakemake records that cover the results folder. All jobs descend from it."""
        return self.cache("history")

    @property
    def own_history(self) -> str:
        """Names this working directory's records of the results folder."""
        return str(STATE / f"history-{digest(self.result(''))}")

    def pyilc_files(self, scale: int) -> list[Path]:
        selected = self.pyilc_maps[scale] if self.pyilc_maps else []
        return sorted({saved.path for maps in selected for saved in maps})

    @property
    def description(self) -> dict[str, Any]:
        if not self.pyilc_maps or self.config.ilc.domain != "needlet":
            return super().description
        channels = range(len(self.config.channels))
        usable = [np.isin(channels, [saved.channel for saved in row[0]]) for row in self.pyilc_maps]
        return super().description | {"notes": self.setup.notes({"T": np.array(usable)})}

    @property
    def sections(self) -> list[ReportSection]:
        def captions(analysis: Analysis) -> dict[str, str]:
            figures = self.figures.items()
            return {name: figure.caption for name, figure in figures if figure.analysis is analysis}

        return [ReportSection(each.package(), each.title, captions(each)) for each in self.analyses]


def make_plan(config: Config) -> WorkflowPlan:
    """Every check that needs no job, the quick ones first."""
    _check_output_dir(config)
    if (clone := config.weights.path) is not None:
        settings = IlcSettings.from_config(config, config.ilc.domain)
        check_pyilc_can_run(settings, Path(clone), config.weights.python)
    with collected() as warnings:
        remember = partial(remembered, warnings)
        setup = plan_of(config, remember).setup
        plan = WorkflowPlan(setup, _saved_weights(setup, remember), warnings)
        _check_job_count(plan)
    return plan


def check_nothing_is_lost(plan: WorkflowPlan) -> None:
    outputs = [*plan.results, *plan.last_files.values()]
    check_inputs_stay(outputs, plan.inputs)
    check_others_stay(WrittenFiles(Path(plan.config.output_dir)), outputs)


def _check_output_dir(config: Config) -> None:
    folder, weights = Path(config.output_dir), config.weights
    if not is_writable(folder):
        raise InputError(
            f"output_dir: {folder} is not a folder that you can write to. Choose another."
        )
    if (
        weights.backend == "nilcps_output"
        and Path(weights.directory or "").resolve() == folder.resolve()
    ):
        raise InputError(
            "output_dir: this run would replace the results whose weights it reads. Choose another "
            "folder than weights.directory."
        )


def _check_job_count(plan: Plan) -> None:
    jobs: Counter[str] = Counter()
    for analysis in plan.analyses:
        jobs.update(analysis.job_counts())
    ((key, most),) = jobs.most_common(1)
    block = "Set terms: {granularity: block}, which gives the same tables from far fewer."
    if jobs.total() > _defaults.MAX_JOBS:
        advice = block if key == "terms.granularity" else "Ask for fewer."
        raise InputError(
            f"{key}: this would make {most:,} jobs, and a run is limited to "
            f"{_defaults.MAX_JOBS:,}. {advice}"
        )
    if jobs["terms.granularity"] > _MANY_TERM_JOBS:
        warn("terms.granularity: term makes %d jobs. %s", jobs["terms.granularity"], block)


def _saved_weights(setup: Setup, remember: Remember) -> Selection:
    """Find and check every weight map that pyilc saved."""
    weights = setup.config.weights
    if weights.directory is None or not weights.are_pyilcs:
        return []
    settings, design = setup.ilc_settings["T"], setup.designs["T"]
    selected = select_maps(
        settings, len(design.filters), [Path(weights.directory)], weights.prefix, weights.suffix
    )

    def check() -> dict[str, Any]:
        sizes = (
            read_weights(maps, settings, design, n).shape[-1] for n, maps in enumerate(selected)
        )
        return {"size": max(sizes)}

    paths = sorted({saved.path for row in selected for maps in row for saved in maps})
    setup.metadata.largest_map = max(
        remember((settings, paths), check)["size"], setup.metadata.largest_map
    )
    return selected
