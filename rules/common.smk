# Names that all rules share. A rule's named inputs and outputs are its step's arguments.

import time
from functools import partial
from itertools import product
from pathlib import Path

from nilcps._config.base import files_in
from nilcps._config.sky import Halos
from nilcps._config.views import Recipe, Source
from nilcps._report.captions import caption
from nilcps._workflow.jobs import RUN_STEP, as_inputs, python_command, step_params

STARTED = time.time()
USES_CONDA = any(
    method.name == "CONDA" for method in workflow.deployment_settings.deployment_method
)
ENVIRONMENT = "../envs/nilcps.yaml"
THREADS = plan.size.threads

settings = plan.config
resources_for = plan.size.resources
step = partial(step_params, python_command(USES_CONDA))


wildcard_constraints:
    y=r"\w+",
    z=r"\w+",
    p=r"\w+",
    i=r"\w+",
    j=r"\w+",
    n=r"\d+",
    m=r"\d+",


def after_changes_to(*sections):
    """What a first job follows: the user's files in these sections, and the history marker."""
    return [plan.history, *as_inputs(files_in(sections))]


def in_report(figure):
    """A figure's files, with the PNG marked for ``snakemake --report``."""
    picture, *others = plan.figure_files(figure)
    marked = report(picture, caption="caption.rst", category="Figures", labels={"figure": figure})
    return [marked, *others]


def print_summary():
    """Print the findings, unless this run stopped short of them."""
    summary = Path(plan.result("summary.txt"))
    if summary.is_file() and summary.stat().st_mtime >= STARTED:
        print(summary.read_text(encoding="utf-8"), end="")
