# Names that all rules share. A rule's inputs, outputs and settings are its step's arguments.

from functools import partial
from pathlib import Path

from nilcps._config.base import files_in
from nilcps._files.camb_installation import camb_files
from nilcps._plan.files import dataset_of, field_of
from nilcps._workflow.jobs import RUN_STEP, JobNeeds, as_inputs, python_command, step_params

ENVIRONMENT = "../envs/nilcps.yaml"

settings, setup, costs, layout = plan.config, plan.setup, plan.costs, plan.layout
needs = JobNeeds(engine)
step = partial(step_params, python_command(engine.uses_conda), settings.output_dir)
THREADS = costs.threads
MAIN, OBSERVED = settings.main_dataset, settings.observed_dataset
legs_of_the_model = {
    "legs_of": [path for y in setup.components for path in plan.propagation.legs(y)],
    "after": plan.propagation.behind_legs(*setup.components) if setup.components else [],
}


wildcard_constraints:
    d="(?:data_)?",
    f="(?:_[TEB])?",
    g="[TP]",
    y=r"\w+",
    z=r"\w+",
    p=r"\w+",
    i=r"\w+",
    j=r"\w+",
    n=r"\d+",
    m=r"\d+",


def camb_read(wildcards):
    """So that a job runs again under an edited or upgraded CAMB."""
    return camb_files()


def after_changes_to(*sections):
    """What a first job follows: the user's files in these sections, and the history marker."""
    return [plan.history, *as_inputs(files_in(sections))]


def in_report(figure):
    """A figure's files, with the PNG marked for ``snakemake --report``."""
    picture, *others = plan.figure_files(figure)
    marked = report(picture, caption="caption.rst", category="Figures", labels={"figure": figure})
    return [marked, *others]


def component_of(wildcards):
    return settings.datasets[dataset_of(wildcards)][wildcards.y]


def source_of(wildcards):
    return setup.source(wildcards.y, wildcards.g, dataset_of(wildcards))


def legs_of(wildcards):
    """The inputs of the terms between all legs of y and all of z."""
    y, z, files = wildcards.y, wildcards.z, plan.propagation
    return {"first": files.legs(y), "second": files.legs(z), "after": files.behind_legs(y, z)}


def single_legs_of(wildcards):
    """The inputs of the terms between the legs (y, i, n) and (z, j, m)."""
    w, files = wildcards, plan.propagation
    first, second = files.single_legs(w.y, w.i, w.n), files.single_legs(w.z, w.j, w.m)
    return {"first": first, "second": second, "after": files.behind_legs(w.y, w.z)}
