"""From Snakemake's config to a checked plan, and the start and end of a run."""

import fcntl
import logging
import os
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from nilcps._config.load import validate
from nilcps._config.schema import Config
from nilcps._config.text import as_typed
from nilcps._config.views import Recipe
from nilcps._console import escape_what_cannot_be_printed, print_refusal
from nilcps._errors import InputError
from nilcps._files.atomic import is_writable, write_text
from nilcps._files.written import WrittenFiles
from nilcps._progress import QUIET
from nilcps._setup.pyilc_output import Selection, read_weights, select_maps
from nilcps._setup.pyilc_run import check_pyilc_can_run
from nilcps._steps import lifeline
from nilcps._warnings import collected
from nilcps._workflow import feasibility, machine, overwriting
from nilcps._workflow.checks import prepare
from nilcps._workflow.cost import Cost
from nilcps._workflow.facts import Remember
from nilcps._workflow.jobs import uses_conda
from nilcps._workflow.memo import remembered
from nilcps._workflow.plan import Plan
from nilcps._workflow.setup import Setup
from nilcps._workflow.stages import CURRENT
from nilcps._workflow.warm_start import start_fork_server

_STARTED = time.time()
# Starting a job takes about as long as this much of `Cost.work`.
_START_UP = 8


def plan_or_exit(raw: Mapping[str, Any], workflow: Any) -> Plan:
    """Snakemake would bury an exception's message under the Snakefile's position."""
    escape_what_cannot_be_printed()
    try:
        typed = dict(raw)
        for path in workflow.overwrite_configfiles:
            typed = as_typed(typed, Path(path))
        plan = make_plan(validate(typed))
        if workflow.is_main_process:
            check_nothing_is_lost(plan)
    except InputError as error:
        _stop(error)
    _renew_history(Path(plan.own_history), Path(plan.history))
    CURRENT.summary = Path(plan.result("summary.txt"))
    CURRENT.is_whole_run = lambda: any(job.rule.name == "summarise" for job in workflow.dag.jobs)
    return plan


def _stop(error: InputError) -> NoReturn:
    print_refusal(error)
    os._exit(1)


def _renew_history(ours: Path, in_results: Path) -> None:
    """Start anew if our records are gone, or another working directory has written since."""
    overtaken = (
        ours.is_file()
        and in_results.is_file()
        and in_results.stat().st_mtime > ours.stat().st_mtime
        and in_results.read_bytes() != ours.read_bytes()
    )
    if overtaken or not ours.is_file():
        write_text(ours, f"{uuid.uuid4()}\n")


def make_plan(config: Config) -> Plan:
    """Every check that needs no job, the quick ones first."""
    _check_output_dir(Path(config.output_dir))
    weights = config.weights
    if (
        weights.backend == "nilcps_output"
        and Path(weights.directory or "").resolve() == Path(config.output_dir).resolve()
    ):
        raise InputError(
            "output_dir: this run would replace the results whose weights it reads. Choose another "
            "folder than weights.directory."
        )
    if weights.path is not None:
        check_pyilc_can_run(
            Recipe.of(config, config.ilc.domain), Path(weights.path), weights.python
        )
    with collected() as warnings:
        remember = partial(remembered, warnings)
        setup = prepare(config, remember)
        plan = Plan(setup, _saved_weights(setup, remember), warnings)
        requests = plan.requests
        feasibility.check_job_count(
            {
                "terms.granularity": plan.terms.count if config.terms.granularity == "term" else 0,
                "components": len(requests.pairs) + len(requests.coupling_pairs),
                "needlets, ilc.bin_width": len(plan.weights.of()),
                "terms.save_tensors": len(requests.saved_tensors),
                "realisations": config.realisations,
                "inference.skies": len(plan.measurement.batches),
                "likelihood.skies": len(config.template_skies),
                "scans": len(requests.scan_points),
            }
        )
    return plan


def check_nothing_is_lost(plan: Plan) -> None:
    outputs = plan.outputs
    overwriting.check_inputs_stay(outputs, plan.inputs)
    overwriting.check_others_stay(WrittenFiles(Path(plan.config.output_dir)), outputs)


def _saved_weights(setup: Setup, remember: Remember) -> Selection:
    """Find and check every weight map that pyilc saved."""
    weights = setup.config.weights
    if weights.directory is None or not weights.are_pyilcs:
        return []
    recipe, design = setup.recipes["T"], setup.designs["T"]
    found = select_maps(
        recipe, len(design.filters), [Path(weights.directory)], weights.prefix, weights.suffix
    )

    def check() -> dict[str, Any]:
        sizes = (read_weights(maps, recipe, design, n).shape[-1] for n, maps in enumerate(found))
        return {"size": max(sizes)}

    paths = sorted({saved.path for row in found for maps in row for saved in maps})
    setup.facts.largest_map = max(remember((recipe, paths), check)["size"], setup.facts.largest_map)
    return found


def _check_output_dir(folder: Path) -> None:
    if not is_writable(folder):
        raise InputError(
            f"output_dir: {folder} is not a folder that you can write to. Choose another."
        )


def _lock_results(plan: Plan, is_local: bool) -> None:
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


def _make_room(plan: Plan, jobs: Iterable[Any]) -> None:
    """For the jobs that are about to run. A target may lie beyond the config's results."""
    files = [str(path) for job in jobs for path in (*job.output, *job.log)]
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


def start_run(plan: Plan, workflow: Any, costs: Mapping[str, Callable[[Any], Cost]]) -> None:
    """``costs`` has, for each rule, the cost of a job as a function of its wildcards."""
    _lock_results(plan, workflow.local_exec)
    by_rule: dict[str, list[Cost]] = {}
    for job in workflow.dag.needrun_jobs():
        # Asking for its resources is what enters a rule into ``costs``.
        cost = (
            costs[job.rule.name](job.wildcards)
            if job.resources and job.rule.name in costs
            else Cost()
        )
        by_rule.setdefault(job.rule.name, []).append(cost)
    CURRENT.seconds = {
        r: _START_UP + sum(c.work for c in own) / len(own) for r, own in by_rule.items()
    }
    logging.getLogger("snakemake.logging").addHandler(machine.NoRetryOfBadInput(workflow))
    try:
        if workflow.local_exec:
            limit = workflow.scheduler.global_resources.setdefault("mem_mb", machine.memory_mb())
            workflow.register_resource("mem_mb", limit)
            machine.check_fit(
                {r: max(own, key=lambda c: c.numbers) for r, own in by_rule.items()}, limit
            )
        _make_room(plan, workflow.dag.needrun_jobs())
    except InputError as error:
        _stop(error)
    if workflow.local_exec and not uses_conda(workflow):
        start_fork_server()
    if QUIET not in os.environ:
        for line in plan.warnings.lines():
            print(f"nilcps WARNING {line}", file=sys.stderr)


def print_summary(plan: Plan) -> None:
    """Print the findings, unless this run stopped short of them or the display prints them."""
    summary = Path(plan.result("summary.txt"))
    if QUIET not in os.environ and summary.is_file() and summary.stat().st_mtime >= _STARTED:
        print(summary.read_text(encoding="utf-8"), end="")
