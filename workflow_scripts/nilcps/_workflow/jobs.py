"""How a rule calls a step, and what makes Snakemake run it again."""

import json
import math
import shlex
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from nilcps._config.base import files_in, for_realisation
from nilcps._environment import JOB_ENVIRONMENT
from nilcps._locations import PACKAGE
from nilcps._plan.cost import SNAKEMAKE_MB, Cost
from nilcps._workflow.code_digest import code_digest
from nilcps._workflow.fingerprints import files_digest
from nilcps._workflow.machine import memory_mb
from nilcps._workflow.snakemake_internals import Engine, Job

Settings = Mapping[str, Any]

# printf is built into the shell, so its arguments can have any length. In the background, Python
# ignores Ctrl-C, which would print a traceback from its start-up. The shell then ends it.
RUN_STEP = (
    r"printf '%s\0' {params.settings:q} {params.files:q} | "
    "{params.python} -m nilcps._jobs {params.step} - --log={log:q} "
    "--output-dir={params.output_dir:q} --threads {threads} --mem-mb {resources.mem_mb} "
    "& trap 'kill $! 2>/dev/null' INT; wait $!"
)
# They read the arguments of every step, and collect its warnings.
RUNNER = "nilcps._jobs.arguments", "nilcps._jobs.job_log"
# Small jobs share a submission, and their run times add up.
_SPARE_MINUTES, _SPARE_MINUTES_OF_SMALL_JOBS = 5, 1
# A job keeps at least this share of its threads busy.
_SHARE_OF_THREADS = 0.25


def python_command(in_conda_environment: bool) -> str:
    """The interpreter for jobs, made to import the very package that planned them."""
    python = "python" if in_conda_environment else shlex.quote(sys.executable)
    path = f"PYTHONPATH={shlex.quote(str(PACKAGE.parent))}${{PYTHONPATH:+:$PYTHONPATH}}"
    settings = " ".join(f"{key}=${{{key}:-{value}}}" for key, value in JOB_ENVIRONMENT.items())
    return f"{settings} {path} {python} -P"


def as_json(settings: Any) -> str:
    return json.dumps(to_jsonable_python(settings), separators=(",", ":"))


def as_inputs(paths: Iterable[Path]) -> list[str]:
    """Leave out names that Snakemake would expand. A step's ``data`` param still watches them."""
    return [str(path) for path in paths if not set(str(path)) & set("{}<>")]


def function_called(step: str) -> str:
    """The dotted name of ``x.f``, which is in ``_steps/x.py`` or in ``_analyses/x/steps.py``.

    ``x.figures.f`` is in ``_analyses/x/figures.py``.
    """
    first, *rest = step.split(".")
    if (PACKAGE / "_steps" / f"{first}.py").is_file():
        return f"nilcps._steps.{step}"
    return ".".join(["nilcps._analyses", first, *["steps"] * (len(rest) == 1), *rest])


def step_params(
    python: str,
    output_dir: str,
    name: str | Callable[[Any], str],
    settings: Settings | Callable[[Any], Settings] | None = None,
    reads: Callable[[Any], Iterable[Path]] = lambda wildcards: (),
    realisations: tuple[int, int] | Callable[[Any], tuple[int, int]] = (0, 1),
    calls: Callable[[Any], Iterable[str]] = lambda wildcards: (),
) -> dict[str, Any]:
    """The params of a rule that runs the step ``name``. Each may be a function of the wildcards.

    Snakemake reruns a job whose params change, so they hold everything that the result depends
    on. That is the settings, the user's files and the code. The files are those that the settings
    name, in the range of ``realisations``, and any others that the step ``reads``. The code is all
    that the step can reach, and any function that it ``calls`` by its dotted name.
    """

    def given(value: Any, wildcards: Any) -> Any:
        return value(wildcards) if callable(value) else value

    def function(wildcards: Any) -> str:
        return function_called(given(name, wildcards))

    def data(wildcards: Any) -> str:
        numbers = range(*given(realisations, wildcards))
        named = (
            for_realisation(path, n)
            for path in files_in(given(settings, wildcards))
            for n in numbers
        )
        return files_digest(
            [*(Path(str(path)) for path in dict.fromkeys(named)), *reads(wildcards)]
        )

    return {
        "step": function,
        "settings": lambda wildcards: as_json(given(settings, wildcards) or {}),
        "code": lambda wildcards: code_digest(function(wildcards), *RUNNER, *calls(wildcards)),
        "data": data,
        # Snakemake does not watch params that take the input, so a moved environment costs nothing.
        "python": lambda wildcards, input: python,
        "output_dir": lambda wildcards, input: output_dir,
        "files": _named_files,
    }


def _named_files(wildcards: Any, input: Any, output: Any) -> list[str]:
    def named(files: Any) -> list[str]:
        return [
            f"{name}={path}"
            for name, paths in files.items()
            if name != "after"
            for path in ([paths] if isinstance(paths, str) else paths or [""])
        ]

    return ["--inputs", *named(input), "--outputs", *named(output)]


class JobNeeds:
    """Makes the resources of rules, and keeps the cost behind them by rule."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._costs: dict[str, Callable[[Any], Cost]] = {}

    def __call__(self, cost: Callable[[Any], Cost], small: bool = False) -> dict[str, Any]:
        """``mem_mb`` and ``runtime`` from a job's cost, doubled on each retry."""
        spare = _SPARE_MINUTES_OF_SMALL_JOBS if small else _SPARE_MINUTES

        def memory(wildcards: Any, attempt: int, rulename: str) -> int:
            self._costs[rulename] = cost
            if self._engine.is_local:
                return min(cost(wildcards).memory_mb * 2 ** (attempt - 1), self._most())
            return (cost(wildcards).memory_mb + SNAKEMAKE_MB) * 2 ** (attempt - 1)

        def minutes(wildcards: Any, attempt: int, threads: int) -> int:
            seconds = cost(wildcards).seconds / max(_SHARE_OF_THREADS * threads, 1)
            return int((spare + math.ceil(seconds / 60)) * 2 ** (attempt - 1))

        # See profiles/slurm for the slots.
        return {"mem_mb": memory, "runtime": minutes, "group_slots": 1}

    def by_rule(self, jobs: Iterable[Job]) -> dict[str, list[Cost]]:
        """The costs of these jobs."""
        costs: dict[str, list[Cost]] = {}
        for job in jobs:
            cost = self._costs[job.rule](job.wildcards) if job.rule in self._costs else Cost()
            costs.setdefault(job.rule, []).append(cost)
        return costs

    def _most(self) -> int:
        """Snakemake applies a limit that the user gave."""
        return sys.maxsize if self._engine.has_memory_limit else memory_mb()
