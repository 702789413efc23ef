# Cross-spectra of the ILC maps with other maps.

from nilcps._analyses.cross.config import tracers_of
from nilcps._analyses.cross.plan import CrossAnalysis

cross = plan.of(CrossAnalysis)


rule tracer:
    """Another survey's map or catalogue, under its own mask."""
    input:
        after=lambda w: after_changes_to(cross.tracer_settings(w.y, dataset_of(w))),
    output:
        tracer=plan.cache("{d}tracers/{y}.npz"),
    log:
        plan.log("cross/{d}tracer_{y}"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: cross.tracer_cost(w.y, dataset_of(w))),
    params:
        **step("cross.tracer", lambda w: cross.tracer_settings(w.y, dataset_of(w))),
    shell:
        RUN_STEP


use rule tracer as crossed_component with:
    input:
        components=lambda w: plan.sky.components([settings.component_called(w.y)], "T"),
        workspace=plan.workspace,
    output:
        tracer=plan.cache("crossed/{y}.npz"),
    log:
        plan.log("cross/component_{y}"),
    resources:
        **needs(lambda w: costs.channel_maps() + costs.bandpower_tables()),
    params:
        **step("cross.component", lambda w: {"name": w.y}),


rule cross_coupling:
    """The mode coupling of the ILC maps' masks with each tracer's."""
    input:
        tracers=lambda w: cross.tracer_files(dataset_of(w)),
        after=lambda w: after_changes_to(setup.workspace_settings),
    output:
        coupling=plan.cache("{d}cross/coupling.npz"),
    log:
        plan.log("cross/{d}coupling"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: cross.coupling_cost()),
    params:
        **step("cross.coupling", lambda w: cross.coupling_settings),
    shell:
        RUN_STEP


rule cross_bandpowers:
    """One sky's ILC maps times each tracer, with the covariance and the null tests."""
    input:
        unpack(lambda w: cross.inputs(dataset_of(w))),
        shifted=lambda w: plan.shifted_maps(dataset_of(w)),
    output:
        **cross.measurement_files("{d}"),
    log:
        plan.log("cross/{d}bandpowers"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: cross.measuring_cost(dataset_of(w))),
    params:
        **step("cross.measure", lambda w: cross.measuring_settings(dataset_of(w))),
    shell:
        RUN_STEP


rule cross_budget:
    """The three terms of each component in the model's cross-bandpowers."""
    input:
        unpack(lambda w: cross.inputs("model") | legs_of_the_model),
    output:
        **cross.files("cross_budget", "cross_budget_closure"),
    log:
        plan.log("cross/budget"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: cross.budget_cost()),
    params:
        **step("cross.budget"),
    shell:
        RUN_STEP


rule cross_tables:
    """Those of both skies, and what goes into the SACC file and the report."""
    input:
        **cross.measurement_files(),
        budget=plan.due("spectra/cross_budget.csv"),
        after=after_changes_to(tracers_of(settings)),
    output:
        **cross.files("cross_bandpowers", "cross_null_test", "cross_covariance"),
        **cross.files("sacc_entries", "record"),
    log:
        plan.log("cross/tables"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.bandpower_tables()),
    params:
        **step("cross.tables", lambda w: cross.table_settings),
    shell:
        RUN_STEP


rule cross_spectra:
    """The three terms of each ILC map times each other map, at every multipole."""
    input:
        **legs_of_the_model,
        components=plan.sky.components(cross.components),
        parts=cross.inputs(MAIN)["parts"],
        tracers=cross.tracer_files(MAIN, tracers_of(settings)),
    output:
        **cross.files("cross"),
    log:
        plan.log("analysis/cross"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: cross.cost()),
    params:
        **step("cross.table", cross.settings),
    shell:
        RUN_STEP
