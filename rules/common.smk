# Names that all rules share. A rule's named inputs and outputs are its step's arguments.

from functools import partial
from itertools import product
from pathlib import Path

from nilcps._config.base import files_in
from nilcps._config.views import Fitting, Source
from nilcps._defaults import FIDUCIAL_SKIES
from nilcps._files.camb_installation import camb_files
from nilcps._report.captions import caption
from nilcps._workflow.jobs import (
    RUN_STEP,
    Declared,
    as_inputs,
    python_command,
    step_params,
    uses_conda,
)
from nilcps._workflow.folder import field_of, sky_of
from nilcps._workflow.miscalibrations import assumptions, miscalibrations

ENVIRONMENT = "../envs/nilcps.yaml"

settings, setup, costs = plan.config, plan.setup, plan.costs
needs = Declared(workflow)
step = partial(step_params, python_command(uses_conda(workflow)), settings.output_dir)

THREADS = costs.threads
MAIN_SKY = plan.sky.components(sky=settings.main_sky)
NAMES = plan.names | {"components": setup.components, "f_sky": setup.facts.f_sky}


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


def component_of(wildcards):
    return settings.skies[sky_of(wildcards)][wildcards.y]


def source_of(wildcards):
    return Source.of(settings, wildcards.y, wildcards.g, sky_of(wildcards))


def camb_read(wildcards):
    """So that a job runs again under an edited or upgraded CAMB."""
    return camb_files()


def cost_of_terms(wildcards):
    if settings.terms.estimator == "explicit":
        return costs.explicit("rho")
    return costs.block(wildcards.y, wildcards.z)


def after_changes_to(*sections):
    """What a first job follows: the user's files in these sections, and the history marker."""
    return [plan.history, *as_inputs(files_in(sections))]


def in_report(figure):
    """A figure's files, with the PNG marked for ``snakemake --report``."""
    picture, *others = plan.results.figure_files(figure)
    marked = report(picture, caption="caption.rst", category="Figures", labels={"figure": figure})
    return [marked, *others]
