# The error budget as a component's amplitude changes.

from nilcps._analyses.scans.plan import ScanAnalysis

scans = plan.of(ScanAnalysis)


rule scan_point:
    """The error budget with one map scaled, for frozen and for recomputed weights."""
    input:
        components=plan.sky.components(),
        weight_components=plan.sky.components(scans.weight_components),
        ilc=plan.weights.designs,
        frozen=plan.weights.of(),
    output:
        part=plan.cache("scan/{y}/{factor}.csv"),
    log:
        plan.log("analysis/scan_{y}_{factor}"),
    group:
        "scans"
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.whole_ilc(2)),
    params:
        **step("scans.point", lambda w: scans.settings(w.y, float(w.factor))),
    shell:
        RUN_STEP
