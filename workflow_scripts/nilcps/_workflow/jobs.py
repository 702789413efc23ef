"""How a rule calls a step, and what makes Snakemake run it again."""

import json
import shlex
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from nilcps._config.base import files_in
from nilcps._locations import PACKAGE
from nilcps._workflow.fingerprints import code_digest, files_digest

Settings = Mapping[str, Any]

RUN_STEP = (
    "{params.python} -m nilcps._steps --log {log:q} --threads {threads} "
    "--mem-mb {resources.mem_mb} {params.step} {params.settings:q} {params.files:q}"
)


def python_command(in_conda_environment: bool) -> str:
    """The interpreter for jobs, made to import the very package that planned them."""
    python = "python" if in_conda_environment else shlex.quote(sys.executable)
    return f"PYTHONPATH={shlex.quote(str(PACKAGE.parent))}${{PYTHONPATH:+:$PYTHONPATH}} {python} -P"


def as_json(settings: Any) -> str:
    return json.dumps(to_jsonable_python(settings), separators=(",", ":"))


def as_inputs(paths: Iterable[Path]) -> list[str]:
    """Leave out names that Snakemake would expand. A step's ``data`` param still watches them."""
    return [str(path) for path in paths if not set(str(path)) & set("{}<>")]


def step_params(
    python: str,
    name: str | Callable[[Any], str],
    settings: Settings | Callable[[Any], Settings] | None = None,
    reads: Callable[[Any], Iterable[Path]] = lambda wildcards: (),
) -> dict[str, Any]:
    """The params of a rule that runs ``nilcps._steps.<name>``.

    Snakemake reruns a job whose params change, so they hold everything that the result depends
    on: the settings, the code, and the user's files, both those that the settings name and any
    others that the step ``reads``. Arguments may be functions of the wildcards.
    """

    def given(value: Any, wildcards: Any) -> Any:
        return value(wildcards) if callable(value) else value

    def code(wildcards: Any) -> str:
        return code_digest(f"nilcps._steps.{given(name, wildcards).partition('.')[0]}")

    def data(wildcards: Any) -> str:
        return files_digest([*files_in(given(settings, wildcards)), *reads(wildcards)])

    return {
        "step": name,
        "settings": lambda wildcards: as_json(given(settings, wildcards) or {}),
        "code": code,
        "data": data,
        # Snakemake does not watch params that take the input, so a moved environment costs nothing.
        "python": lambda wildcards, input: python,
        "files": _named_files,
    }


def _named_files(wildcards: Any, input: Any, output: Any) -> list[str]:
    return [
        f"{name}={path}"
        for name, paths in (*input.items(), *output.items())
        if name != "after"
        for path in ([paths] if isinstance(paths, str) else paths)
    ]
