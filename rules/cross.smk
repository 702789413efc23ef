# Cross-spectra of the ILC maps with other maps.

from nilcps._analyses.cross.plan import CrossAnalysis

cross = plan.of(CrossAnalysis)


rule cross_spectra:
    """The three terms of each ILC map times each other map."""
    input:
        components=plan.sky.components(cross.components),
        legs_of=[path for y in setup.components for path in plan.propagation.legs(y)],
        parts=plan.propagation.parts,
        after=[
            *after_changes_to(settings.cross_maps),
            *plan.propagation.behind_legs(*setup.components),
        ],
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
