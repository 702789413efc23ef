# Direct propagation, the tables, and the comparison of the two.

NAMES = {"preserved": plan.preserved, "components": plan.components, "f_sky": plan.facts.f_sky}


rule direct:
    """Propagate each component, and their sum, through the NILC steps on maps."""
    input:
        skies=plan.skies(),
        weights=plan.weights,
    output:
        parts=plan.cache("direct/parts.npz"),
        spectra=plan.cache("direct/spectra.npz"),
        ilc=plan.cache("direct/ilc.npz"),
    log:
        plan.log("spectra/direct"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **resources_for("direct"),
    params:
        **step("direct.direct"),
    shell:
        RUN_STEP


rule ilc_maps:
    """The ILC maps as HEALPix files."""
    input:
        ilc=plan.cache("direct/ilc.npz"),
    output:
        maps=plan.maps,
    log:
        plan.log("spectra/ilc_maps"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **resources_for("maps"),
    params:
        **step(
            "maps.ilc_maps",
            {
                "units": {p: plan.units[p] for p in plan.preserved},
                "nside": settings.nside,
                "f_sky": plan.facts.f_sky,
                "frame": plan.facts.frame,
            },
        ),
    shell:
        RUN_STEP


rule band_limit:
    """How much the part of the weights above their band limit would change the maps."""
    input:
        skies=plan.skies(),
        discarded=[plan.cache(f"discarded/scale_{n}.npz") for n in plan.scales],
        ilc=plan.cache("direct/ilc.npz"),
    output:
        table=plan.table("band_limit"),
    log:
        plan.log("spectra/band_limit"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **resources_for("band_limit"),
    params:
        **step(
            "maps.band_limit",
            {"preserved": plan.preserved, "warn_above": settings.weights.warn_above},
        ),
    shell:
        RUN_STEP


rule spectra:
    """Every term beside direct propagation, and their totals."""
    input:
        blocks=plan.blocks,
        direct=plan.cache("direct/spectra.npz"),
        ilc=plan.cache("direct/ilc.npz"),
    output:
        terms=plan.table("terms"),
        total=plan.table("total"),
    log:
        plan.log("spectra/spectra"),
    conda:
        ENVIRONMENT
    resources:
        **resources_for("table"),
    params:
        **step("tables.spectra", NAMES),
    shell:
        RUN_STEP


rule input_spectra:
    """The spectrum of each component in each channel."""
    input:
        skies=plan.skies(),
        design=plan.cache("design.npz"),
    output:
        table=plan.table("inputs"),
    log:
        plan.log("spectra/inputs"),
    conda:
        ENVIRONMENT
    resources:
        **resources_for("inputs"),
    params:
        **step("tables.inputs", NAMES | {"channels": plan.channels}),
    shell:
        RUN_STEP


rule budget:
    """The error budget of each ILC map."""
    input:
        terms=plan.table("terms"),
    output:
        table=report(plan.table("budget"), category="Tables", labels={"table": "budget"}),
    log:
        plan.log("spectra/budget"),
    conda:
        ENVIRONMENT
    resources:
        **resources_for("table"),
    params:
        **step("tables.budget", plan.budget_settings | {"f_sky": plan.facts.f_sky}),
    shell:
        RUN_STEP


rule compare:
    """Fail the run if analytic and direct differ by more than the tolerance."""
    input:
        terms=plan.table("terms"),
        others=plan.checked_tables,
    output:
        verdict=report(plan.result("closure.json"), category="Tables", labels={"table": "closure"}),
    log:
        plan.log("spectra/compare"),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **resources_for("table"),
    params:
        **step("tables.compare", {"tolerance": settings.closure.tolerance}),
    shell:
        RUN_STEP
