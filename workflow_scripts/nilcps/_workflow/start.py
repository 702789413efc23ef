"""From Snakemake's config to a checked plan, and the start of a run."""

import fcntl
import os
import sys
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

from nilcps._config.load import read_yaml, validate
from nilcps._config.schema import Config
from nilcps._config.views import Recipe
from nilcps._errors import InputError
from nilcps._files.atomic import write_text
from nilcps._setup.design import design_without_maps
from nilcps._setup.pyilc_output import select_maps
from nilcps._setup.pyilc_run import check_pyilc_can_run
from nilcps._workflow import feasibility
from nilcps._workflow.inspection import inspect_inputs, inspect_pyilc_output
from nilcps._workflow.plan import Plan


def plan_or_exit(raw: Mapping[str, Any], config_files: Iterable[str | Path]) -> Plan:
    """Snakemake would bury an exception's message under the Snakefile's position."""
    try:
        for path in config_files:
            read_yaml(Path(path))
        plan = make_plan(validate(raw))
    except InputError as error:
        _stop(str(error))
    _renew_history(Path(plan.own_history), Path(plan.history))
    return plan


def _stop(message: str) -> NoReturn:
    print(f"nilcps: {message}", file=sys.stderr, flush=True)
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
    feasibility.check_explicit_size(config)
    recipe, weights = Recipe.of(config, config.ilc.domain), config.weights
    design = design_without_maps(recipe)
    if weights.directory is None:
        for domain in config.domains:
            feasibility.check_design(config, design_without_maps(Recipe.of(config, domain)))
    if weights.path is not None:
        check_pyilc_can_run(recipe, Path(weights.path), weights.python)

    plan = Plan(config, design, inspect_inputs(config), [])
    if weights.directory is not None:
        folders = [Path(weights.directory)]
        maps = select_maps(recipe, len(plan.scales), folders, weights.prefix, weights.suffix)
        pixels = max(inspect_pyilc_output(maps, recipe, design), plan.facts.largest_map)
        plan = Plan(config, design, replace(plan.facts, largest_map=pixels), maps)
    jobs = {
        "terms.granularity": plan.term_count if config.terms.granularity == "term" else 0,
        "components": len(plan.pairs) + len(plan.coupling_pairs),
        "needlets, ilc.bin_width": len(plan.scales),
        "terms.save_tensors": len(plan.saved_tensors),
        "realisations": config.realisations,
        "scans": len(plan.scan_points),
    }
    for warning in feasibility.check_job_count(jobs):
        print(f"nilcps: {warning}", file=sys.stderr)
    return plan


def _check_output_dir(folder: Path) -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(
            f"output_dir: {existing} is not a folder that you can write to. Choose another."
        )


def lock_results(plan: Plan) -> None:
    """Keep a second run out of the folder while this process lives.

    Snakemake's own lock outlives a killed run and then blocks its resumption. The system
    releases this one.
    """
    path = Path(plan.cache("lock"))
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        fcntl.lockf(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        _stop(
            f"output_dir: another run is writing to {plan.config.output_dir}. "
            "Wait for it, or choose another folder."
        )
    except OSError:
        print("nilcps: this file system has no locks; start one run at a time.", file=sys.stderr)
