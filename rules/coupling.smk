# Coupling matrices for a pair of components.

from nilcps._analyses.coupling.plan import CouplingAnalysis

coupling = plan.of(CouplingAnalysis)


rule coupling:
    """The matrices that take the spectrum of (y, z) to its MASTER term."""
    input:
        first=lambda w: plan.sky.components([w.y]),
        second=lambda w: plan.sky.components([w.z]),
        weights=plan.weights.of(),
        workspace=plan.workspace,
    output:
        matrices=plan.result("coupling/{y}-{z}.npz"),
    log:
        plan.log("analysis/coupling_{y}-{z}"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: coupling.cost(w.y, w.z)),
    params:
        **step("coupling.matrices", {"instruments": setup.instruments}),
    shell:
        RUN_STEP
