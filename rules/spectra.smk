# The ILC maps, the tables, and the comparison of the terms with direct propagation.

MAP_SETTINGS = plan.names | {
    "units": setup.units,
    "nside": settings.nside,
    "f_sky": setup.facts.f_sky,
    "frame": setup.facts.frame,
}


rule direct:
    """The ILC maps, and the spectra of what each component leaves in them."""
    input:
        parts=plan.terms.parts,
    output:
        spectra=plan.cache("direct/spectra.npz"),
        ilc=plan.terms.ilc("model"),
    log:
        plan.log("spectra/direct"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.direct()),
    params:
        **step("direct.direct", plan.names | {"lmax": settings.lmax}),
    shell:
        RUN_STEP


rule ilc_maps:
    """The model's ILC maps as HEALPix files."""
    input:
        ilc=plan.terms.ilc("model"),
    output:
        maps=plan.results.maps("model"),
    log:
        plan.log("spectra/ilc_maps"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.maps()),
    params:
        **step("maps.ilc_maps", MAP_SETTINGS),
    shell:
        RUN_STEP


rule band_limit:
    """How much the part of the weights above their band limit would change the maps."""
    input:
        skies=MAIN_SKY,
        discarded=plan.weights.discarded(settings.main_sky),
        ilc=plan.terms.ilc(settings.main_sky),
        separation=plan.methods.separation(settings.observed_sky),
    output:
        table=plan.table("band_limit"),
    log:
        plan.log("spectra/band_limit"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.band_limit()),
    params:
        **step(
            "band_limit.table",
            plan.names
            | {"warn_above": settings.weights.warn_above, "foregrounds": setup.foreground_labels},
        ),
    shell:
        RUN_STEP


rule spectra:
    """Every term beside direct propagation, and their totals."""
    input:
        blocks=plan.terms.blocks,
        direct=plan.cache("direct/spectra.npz"),
    output:
        terms=plan.table("terms"),
        total=plan.table("total"),
    log:
        plan.log("spectra/spectra"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.table()),
    params:
        **step("tables.spectra", NAMES),
    shell:
        RUN_STEP


rule input_spectra:
    """The spectrum of each component in each channel."""
    input:
        skies=MAIN_SKY,
        designs=plan.weights.designs,
    output:
        table=plan.table("inputs"),
    log:
        plan.log("spectra/inputs"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.table() + costs.designs()),
    params:
        **step("tables.inputs", NAMES | {"channels": settings.channel_names}),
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
        **needs(lambda w: costs.table()),
    params:
        **step("tables.budget", NAMES | plan.budget_settings),
    shell:
        RUN_STEP


rule compare:
    """Fail the run if analytic and direct differ by more than the tolerance."""
    input:
        terms=plan.table("terms"),
        others=[plan.table(name) for name in plan.requests.checked_tables],
    output:
        verdict=report(plan.result("closure.json"), category="Tables", labels={"table": "closure"}),
    log:
        plan.log("spectra/compare"),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.table()),
    params:
        **step("tables.compare", {"tolerance": settings.closure.tolerance}),
    shell:
        RUN_STEP
