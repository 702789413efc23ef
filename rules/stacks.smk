# Aperture photometry of the ILC maps on catalogues.

from nilcps._analyses.stacks.plan import StackAnalysis

stacks = plan.of(StackAnalysis)


rule apertures:
    """The objects of a catalogue that fit into the kept sky, and random positions there."""
    input:
        after=lambda w: after_changes_to(stacks.settings(w.y, dataset_of(w))),
    output:
        apertures=plan.cache("{d}stacks/{y}/apertures.npz"),
    log:
        plan.log("stacks/{d}apertures_{y}"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: stacks.aperture_cost(w.y, dataset_of(w))),
    params:
        **step("stacks.apertures", lambda w: stacks.settings(w.y, dataset_of(w))),
    shell:
        RUN_STEP


rule stack:
    """One sky's ILC maps on those apertures, with the covariance and the picture."""
    input:
        alm=lambda w: plan.propagation.ilc(dataset_of(w))[:1],
        apertures=plan.cache("{d}stacks/{y}/apertures.npz"),
        shifted=lambda w: plan.shifted_maps(dataset_of(w)),
    output:
        **stacks.measurement_files("{d}stacks/{y}"),
    log:
        plan.log("stacks/{d}stack_{y}"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: stacks.measuring_cost(w.y)),
    params:
        **step("stacks.measure", lambda w: {"sky": dataset_of(w), "layout": layout}),
    shell:
        RUN_STEP


rule stack_budget:
    """The three terms of each component in the model's stacks."""
    input:
        **legs_of_the_model,
        parts=plan.propagation.parts,
        apertures=stacks.aperture_files("model"),
    output:
        **stacks.files("stack_budget", "stack_budget_closure"),
    log:
        plan.log("stacks/budget"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: stacks.budget_cost()),
    params:
        **step("stacks.budget", {"layout": layout}),
    shell:
        RUN_STEP


rule stack_tables:
    """Those of all skies and catalogues, and what goes into the report."""
    input:
        **stacks.measurement_files(),
        budget=plan.due("stacks/stack_budget.csv"),
    output:
        **stacks.files("stacks", "null_stacks", "stack_covariance", "stack_pictures", "record"),
    log:
        plan.log("stacks/tables"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.table()),
    params:
        **step("stacks.tables", lambda w: stacks.table_settings),
    shell:
        RUN_STEP
