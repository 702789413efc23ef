# How each sky component ends up in the power spectrum of a needlet ILC map.

import sys
from pathlib import Path

from snakemake.utils import min_version

min_version("9.10")

HERE = Path(str(workflow.current_basedir))
# A checkout runs its own code, whichever nilcps is installed.
if HERE.joinpath("workflow_scripts").is_dir():
    sys.path.insert(0, str(HERE / "workflow_scripts"))

from nilcps._workflow.start import plan_or_exit, print_summary, start_run

# Snakemake would merge the two. A user's config replaces the default instead.
if not workflow.overwrite_configfiles and "channels" not in config:

    configfile: str(HERE / "config" / "config.yaml")


plan = plan_or_exit(config, workflow)


include: "rules/common.smk"
include: "rules/sky.smk"
include: "rules/weights.smk"
include: "rules/terms.smk"
include: "rules/spectra.smk"
include: "rules/analysis.smk"
include: "rules/bandpowers.smk"
include: "rules/methods.smk"
include: "rules/inference.smk"
include: "rules/likelihood.smk"
include: "rules/figures.smk"


rule all:
    default_target: True
    input:
        plan.result("report.html"),
        plan.result("run.json"),
        plan.result("summary.txt"),
        plan.results.closure,
        # Named here so that Snakemake rebuilds any one that is deleted.
        plan.results.tables,
        plan.results.figures,
        plan.results.products,


onstart:
    start_run(plan, workflow, needs.costs)


onsuccess:
    print_summary(plan)
