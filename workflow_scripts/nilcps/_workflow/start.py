"""From Snakemake's config to a checked plan, and the start and end of a run."""

import fcntl
import os
import sys
import time
import uuid
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from nilcps._config.load import validate
from nilcps._config.text import as_typed
from nilcps._console import escape_what_cannot_be_printed, print_refusal
from nilcps._errors import InputError
from nilcps._files.atomic import write_text
from nilcps._files.written import WrittenFiles
from nilcps._jobs import lifeline
from nilcps._plan.cost import START_UP
from nilcps._progress import QUIET, REFUSED
from nilcps._workflow import machine, overwriting
from nilcps._workflow.display import CURRENT
from nilcps._workflow.jobs import JobNeeds
from nilcps._workflow.planning import WorkflowPlan, check_nothing_is_lost, make_plan
from nilcps._workflow.snakemake_internals import Engine, Job
from nilcps._workflow.warm_start import start_fork_server

_STARTED = time.time()


def plan_or_exit(raw: Mapping[str, Any], engine: Engine) -> WorkflowPlan:
    """Snakemake would bury an exception's message under the Snakefile's position."""
    escape_what_cannot_be_printed()
    try:
        typed = dict(raw)
        for path in engine.config_files:
            typed = as_typed(typed, path)
        plan = make_plan(validate(typed))
        if engine.is_main_process:
            check_nothing_is_lost(plan)
    except InputError as error:
        _stop(error)
    _renew_history(Path(plan.own_history), Path(plan.history))
    CURRENT.summary = Path(plan.result("summary.txt"))
    CURRENT.is_whole_run = partial(engine.targets_need, "summarise")
    return plan


def _stop(error: InputError) -> NoReturn:
    print_refusal(error)
    os._exit(1)


def _renew_history(record: Path, in_results: Path) -> None:
    """Start anew if our records are gone, or another working directory has written since."""
    overtaken = (
        record.is_file()
        and in_results.is_file()
        and in_results.stat().st_mtime > record.stat().st_mtime
        and in_results.read_bytes() != record.read_bytes()
    )
    if overtaken or not record.is_file():
        write_text(record, f"{uuid.uuid4()}\n")


def _lock_results(plan: WorkflowPlan, is_local: bool) -> None:
    """Keep a second run out of the folder while this process lives.

    Snakemake's own lock outlives a killed run and then blocks its resumption. The system
    releases this one.
    """
    path = Path(plan.cache("lock"))
    path.parent.mkdir(parents=True, exist_ok=True)
    lock, token = os.open(path, os.O_WRONLY | os.O_CREAT, 0o666), uuid.uuid4().hex
    try:
        fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        _stop(
            InputError(
                f"output_dir: another run is writing to {plan.config.output_dir}. "
                "Wait for it, or choose another folder."
            )
        )
    except OSError:
        print("nilcps: this file system has no locks; start one run at a time.", file=sys.stderr)
        is_local = False
    os.ftruncate(lock, os.write(lock, token.encode()))
    os.fsync(lock)
    lifeline.announce(path, token, is_held_here=is_local)


def _make_room(plan: WorkflowPlan, jobs: Iterable[Job]) -> None:
    """For the jobs that are about to run. A target may lie beyond the config's results."""
    files = [path for job in jobs for path in job.files]
    overwriting.check_inputs_stay(files, plan.inputs)
    record = WrittenFiles(Path(plan.config.output_dir))
    if not (record.exists or record.checksums() or Path(plan.history).exists()):
        # No run has been here, so even what has the name of a log or of a cached file is not ours.
        overwriting.check_others_stay(record, files)
    for path, copy in overwriting.set_aside_changed(record, files):
        print(
            f"nilcps: {path} has changed since a run wrote it, and is kept as {copy.name}.",
            file=sys.stderr,
        )


def start_run(plan: WorkflowPlan, engine: Engine, needs: JobNeeds) -> None:
    _lock_results(plan, engine.is_local)
    jobs = engine.jobs_to_run()
    by_rule = needs.by_rule(jobs)
    # The rule all is in the Snakefile, which is no stage.
    CURRENT.stages = {job.rule: job.stage for job in jobs} | {"all": "report"}
    CURRENT.seconds = {
        rule: START_UP + sum(cost.work for cost in each) / len(each)
        for rule, each in by_rule.items()
    }
    engine.stop_retries_if(lambda log: log.is_file() and REFUSED in log.read_text(errors="replace"))
    try:
        if engine.is_local:
            machine.check_fit(by_rule, engine.limit_memory(machine.memory_mb()))
        _make_room(plan, jobs)
    except InputError as error:
        _stop(error)
    if engine.is_local and not engine.uses_conda:
        start_fork_server()
    if QUIET not in os.environ:
        for line in plan.warnings.lines():
            print(f"nilcps WARNING {line}", file=sys.stderr)


def print_summary(plan: WorkflowPlan) -> None:
    """Print the summary, unless this run stopped short of it or the display prints it."""
    summary = Path(plan.result("summary.txt"))
    if QUIET not in os.environ and summary.is_file() and summary.stat().st_mtime >= _STARTED:
        print(summary.read_text(encoding="utf-8"), end="")
