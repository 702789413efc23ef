# The data's ILC maps, and the bandpowers of both skies.


rule data_direct:
    """The data's ILC maps in one field, of the mean and of the differences of its splits."""
    input:
        skies=lambda w: plan.sky.components(None, field_of(w), "data"),
        weights=lambda w: plan.weights.of("data", field_of(w)),
    output:
        ilc=plan.cache("data_ilc{f}/data.npz"),
    log:
        plan.log("bandpowers/data_ilc{f}"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.data_maps(field_of(w))),
    params:
        **step("direct.data", lambda w: {"field": field_of(w)}),
    shell:
        RUN_STEP


rule data_maps:
    """The data's ILC maps as HEALPix files."""
    input:
        ilc=plan.terms.ilc("data"),
    output:
        maps=plan.results.maps("data"),
    log:
        plan.log("bandpowers/data_maps"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.maps()),
    params:
        **step("maps.ilc_maps", MAP_SETTINGS),
    shell:
        RUN_STEP


rule decoupler:
    """The analysis mask, and the matrices that decouple it."""
    input:
        after=after_changes_to(setup.binning),
    output:
        decoupler=plan.cache("bandpowers/decoupler.npz"),
        mask=plan.measurement.analysis_mask,
    log:
        plan.log("bandpowers/decoupler"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.decoupler()),
    params:
        **step("bandpowers.decoupler", {"binning": setup.binning, "edges": setup.edges}),
    shell:
        RUN_STEP


rule model_bandpowers:
    """The model's bandpowers, their covariance and their budget."""
    input:
        parts=plan.terms.parts,
        signals=plan.sky.components(setup.whole_signals),
        weights=plan.weights.of(),
        decoupler=plan.cache("bandpowers/decoupler.npz"),
    output:
        measurement=plan.cache("bandpowers/model.npz"),
        tables=plan.measurement.of_model,
    log:
        plan.log("bandpowers/model"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.bandpowers("model")),
    params:
        **step(
            "bandpowers.model", plan.names | {"noise": setup.noise, "unvarying": setup.unvarying}
        ),
    shell:
        RUN_STEP


rule data_bandpowers:
    """The data's bandpowers, their covariance and their null tests."""
    input:
        ilc=plan.terms.ilc("data"),
        weights=plan.weights.of("data"),
        decoupler=plan.cache("bandpowers/decoupler.npz"),
    output:
        measurement=plan.cache("bandpowers/data.npz"),
    log:
        plan.log("bandpowers/data"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.bandpowers("data")),
    params:
        **step("bandpowers.data", plan.names),
    shell:
        RUN_STEP


rule ensemble_bandpowers:
    """The ensemble's mean bandpowers and their budget, and the covariance of its skies."""
    input:
        moments=plan.measurement.moments,
        first_budget=plan.cache("bandpowers/budget.csv"),
    output:
        tables=[plan.table("ensemble_bandpowers"), plan.table("ensemble_bandpower_budget")],
        covariance=plan.result("spectra/ensemble_covariance.npz"),
    log:
        plan.log("ensemble/bandpowers"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.table()),
    params:
        **step("ensemble.bandpowers", plan.names | {"edges": setup.edges}),
    shell:
        RUN_STEP


rule bandpowers:
    """The tables, the SACC file, and the tests of the data against the model."""
    input:
        model=plan.measurement.of("model"),
        data=plan.measurement.of("data"),
        of_model=plan.measurement.of_model if settings.components else [],
        decoupler=plan.cache("bandpowers/decoupler.npz"),
        scalar=plan.sky.theory("theory" in plan.requests.bandpower_tables),
        tensor=plan.sky.tensor(plan.requests.needs_tensor_spectra),
        ensemble=plan.measurement.ensemble_covariance,
    output:
        tables=[plan.table(name) for name in plan.requests.bandpower_tables],
        sacc=plan.result("spectra/bandpowers.fits"),
        verdicts=plan.cache("verdicts/bandpowers.json"),
    log:
        plan.log("bandpowers/tables"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.bandpower_tables()),
    params:
        **step("bandpowers.tables", plan.names | {"measuring": setup.measuring}),
    shell:
        RUN_STEP
