# The comparison of the terms with direct propagation.

from nilcps._analyses.closure.plan import ClosureAnalysis

closure = plan.of(ClosureAnalysis)


rule compare:
    """Fail the run if analytic and direct differ by more than the tolerance."""
    input:
        tables=[plan.result(path) for path in plan.closing_tables],
    output:
        closure=report(*closure.paths("closure"), category="Tables", labels={"table": "closure"}),
    log:
        plan.log("spectra/compare"),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.table()),
    params:
        **step("closure.compare", {"tolerance": settings.closure.tolerance}),
    shell:
        RUN_STEP
