# How each sky component ends up in the power spectrum of a needlet ILC map.

import sys
from pathlib import Path

from snakemake.utils import min_version

min_version("9.10")

HERE = Path(str(workflow.current_basedir))
# A checkout runs its own code, whichever nilcps is installed.
if HERE.joinpath("workflow_scripts").is_dir():
    sys.path.insert(0, str(HERE / "workflow_scripts"))

from nilcps._workflow.snakemake_internals import Engine
from nilcps._workflow.start import plan_or_exit, print_summary, start_run

engine = Engine(workflow)

# Snakemake would merge the two. A user's config replaces the default instead.
if not engine.config_files and "channels" not in config:

    configfile: str(HERE / "config" / "config.yaml")


plan = plan_or_exit(config, engine)


include: "rules/common.smk"
include: "rules/sky.smk"
include: "rules/weights.smk"
include: "rules/propagation.smk"
include: "rules/maps.smk"
include: "rules/output_maps.smk"
include: "rules/channels.smk"
include: "rules/terms.smk"
include: "rules/forms.smk"
include: "rules/cross.smk"
include: "rules/stacks.smk"
include: "rules/cib_scan.smk"
include: "rules/coupling.smk"
include: "rules/domains.smk"
include: "rules/scans.smk"
include: "rules/bandpowers.smk"
include: "rules/ensemble.smk"
include: "rules/deprojections.smk"
include: "rules/foregrounds.smk"
include: "rules/inference.smk"
include: "rules/likelihood.smk"
include: "rules/closure.smk"
include: "rules/report.smk"


rule all:
    default_target: True
    input:
        list(plan.last_files.values()),
        # Named here so that Snakemake rebuilds any one that is deleted.
        plan.results,


onstart:
    start_run(plan, engine, needs)


onsuccess:
    print_summary(plan)
