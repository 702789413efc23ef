"""All that nilcps needs of Snakemake beyond its documented rule syntax and logger interface.

Snakemake does not promise these names. tests/workflow/test_snakemake_internals.py uses each one.
"""

import io
import logging
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# The log messages that tell how a run ended. They have no event of their own.
NOTHING_TO_DO = "Nothing to be done"
INTERRUPTED_BY_USER = "Terminating processes on user request"


@dataclass(frozen=True)
class Job:
    rule: str
    stage: str
    """The name of its rule's file."""
    wildcards: Any
    files: list[str]
    """Its outputs and its log."""


class Engine:
    """The ``workflow`` object of a Snakefile."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow

    @property
    def config_files(self) -> list[Path]:
        """Those of ``--configfile``."""
        return [Path(path) for path in self._workflow.overwrite_configfiles]

    @property
    def is_main_process(self) -> bool:
        """A cluster job reads the Snakefile again."""
        return self._workflow.is_main_process

    @property
    def is_local(self) -> bool:
        """Whether jobs run on this machine, and this is not a job on a cluster."""
        return self._workflow.local_exec and not self._workflow.remote_exec

    @property
    def uses_conda(self) -> bool:
        methods = self._workflow.deployment_settings.deployment_method
        return any(method.name == "CONDA" for method in methods)

    @property
    def has_memory_limit(self) -> bool:
        return "mem_mb" in self._workflow.global_resources

    def limit_memory(self, megabytes: int) -> int:
        """Unless the user has set a limit. Returns the one that holds."""
        limit = self._workflow.scheduler.global_resources.setdefault("mem_mb", megabytes)
        self._workflow.register_resource("mem_mb", limit)
        return limit

    def targets_need(self, rule: str) -> bool:
        return any(job.rule.name == rule for job in self._workflow.dag.jobs)

    def jobs_to_run(self) -> list[Job]:
        """In the order of their rules."""
        order = {rule.name: at for at, rule in enumerate(self._workflow.rules)}
        jobs = []
        for job in sorted(self._workflow.dag.needrun_jobs(), key=lambda job: order[job.rule.name]):
            job.resources  # noqa: B018 (Snakemake calls a rule's functions only when it is asked.)
            files = [str(path) for path in (*job.output, *job.log)]
            jobs.append(Job(job.rule.name, Path(job.rule.snakefile).stem, job.wildcards, files))
        return jobs

    def stop_retries_if(self, is_final: Callable[[Path], bool]) -> None:
        """``is_final`` is asked of the log of each job that fails."""
        workflow = self._workflow

        # Snakemake reports a failure before it decides on a retry, and counts retries by rule.
        class Watcher(logging.Handler):
            def emit(self, record: logging.LogRecord) -> None:
                if any(is_final(Path(name)) for name in getattr(record, "log", [])):
                    workflow.get_rule(record.__dict__["rule_name"]).restart_times = 0

        logging.getLogger("snakemake.logging").addHandler(Watcher(logging.ERROR))


@contextmanager
def dry_run(snakefile: Path, config_file: Path) -> Iterator[tuple[Engine, Mapping[str, Any]]]:
    """A workflow in which every job is to run, and the names that its Snakefile has defined."""
    from snakemake.api import SnakemakeApi
    from snakemake.settings.types import ConfigSettings, OutputSettings, ResourceSettings

    # A Snakefile defines its names in this module.
    names = vars(sys.modules["snakemake.workflow"])
    earlier, unseen = set(names), io.StringIO()
    with redirect_stdout(unseen), redirect_stderr(unseen), SnakemakeApi(OutputSettings()) as api:
        config = ConfigSettings(configfiles=[config_file])
        workflow_api = api.workflow(ResourceSettings(cores=1), config, snakefile=snakefile)
        try:
            workflow_api.dag()
            workflow = workflow_api._workflow
            workflow._prepare_dag(forceall=True, ignore_incomplete=True, lock_warn_only=True)
            workflow._build_dag()
            yield Engine(workflow), workflow.globals
        finally:
            for name in names.keys() - earlier:
                del names[name]


def run_snakemake() -> None:
    """As its own command does, with ``sys.argv``."""
    from snakemake.cli import main

    main()
