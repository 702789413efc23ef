# The spectral index of the CIB that follows a tracer.

from nilcps._analyses.cib_scan.plan import CibScanAnalysis

cib_scan = plan.of(CibScanAnalysis)


rule cib_scan:
    """χ² of one sky's channels times the tracer, for each bin and index."""
    input:
        unpack(lambda w: cib_scan.inputs(dataset_of(w))),
        after=lambda w: after_changes_to(cib_scan.settings),
    output:
        scan=plan.cache("{d}cib_scan.npz"),
    log:
        plan.log("cross/{d}cib_scan"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: cib_scan.cost(dataset_of(w))),
    params:
        **step("cib_scan.scan", lambda w: cib_scan.settings),
    shell:
        RUN_STEP


rule cib_index:
    """The index in each bin, and the one that maps can deproject."""
    input:
        by_sky=cib_scan.scan_files,
    output:
        **cib_scan.files("cib_scan", "fitted_index", "record"),
    log:
        plan.log("cross/cib_index"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.table()),
    params:
        **step("cib_scan.tables", lambda w: cib_scan.table_settings),
    shell:
        RUN_STEP


rule shifted_maps:
    """The maps that deproject it, with an index that is 1σ higher."""
    input:
        **plan.sky.for_another_ilc(settings.observed_dataset, "T"),
        fitted_index=cib_scan.paths("fitted_index"),
        after=after_changes_to(setup.ilc_settings),
    output:
        shifted_maps=plan.cache("shifted_maps.npz"),
    log:
        plan.log("cross/shifted_maps"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: cib_scan.shift_cost()),
    params:
        **step("cib_scan.shifted", lambda w: cib_scan.shift_settings),
    shell:
        RUN_STEP
