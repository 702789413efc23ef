# The data's ILC maps, and the bandpowers of both skies.

MEASURING = plan.names | {"splits": settings.splits}


rule data_direct:
    """The data's ILC maps in one field, of the mean and of the differences of its splits."""
    input:
        skies=lambda w: plan.skies(list(settings.skies["data"]), field_of(w), "data"),
        weights=lambda w: plan.weights(field_of(w), "data"),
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
        ilc=plan.ilc("data"),
    output:
        maps=plan.maps("data"),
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
        after=after_changes_to(Binning.of(settings)),
    output:
        decoupler=plan.cache("bandpowers/decoupler.npz"),
        mask=plan.analysis_mask,
    log:
        plan.log("bandpowers/decoupler"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.decoupler()),
    params:
        **step("bandpowers.decoupler", {"binning": Binning.of(settings), "edges": setup.edges}),
    shell:
        RUN_STEP


rule model_bandpowers:
    """The model's bandpowers, their covariance and their budget."""
    input:
        parts=plan.parts,
        signals=plan.skies(setup.whole_signals),
        decoupler=plan.cache("bandpowers/decoupler.npz"),
    output:
        measurement=plan.cache("bandpowers/model.npz"),
        budget=plan.cache("bandpowers/budget.csv"),
        mask_effect=plan.cache("bandpowers/mask_effect.csv"),
    log:
        plan.log("bandpowers/model"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.bandpowers("model")),
    params:
        **step("bandpowers.model", MEASURING | {"noise": setup.noise}),
    shell:
        RUN_STEP


rule data_bandpowers:
    """The data's bandpowers, their covariance and their null tests."""
    input:
        ilc=plan.ilc("data"),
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
        **step("bandpowers.data", MEASURING),
    shell:
        RUN_STEP


rule ensemble_bandpowers:
    """The ensemble's mean bandpowers and their budget, and the covariance of its skies."""
    input:
        moments=plan.moments,
        first_budget=plan.cache("bandpowers/budget.csv"),
    output:
        table=plan.table("ensemble_bandpowers"),
        budget=plan.table("ensemble_bandpower_budget"),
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
        model=plan.measurement("model"),
        data=plan.measurement("data"),
        budget=plan.cache("bandpowers/budget.csv"),
        mask_effect=plan.cache("bandpowers/mask_effect.csv"),
        decoupler=plan.cache("bandpowers/decoupler.npz"),
        tensor=plan.tensor("B" in settings.fields),
        ensemble=plan.ensemble_covariance,
    output:
        tables=[plan.table(name) for name in plan.bandpower_tables],
        sacc=plan.result("spectra/bandpowers.fits"),
        verdicts=plan.cache("verdicts/bandpowers.json"),
    log:
        plan.log("bandpowers/tables"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.decoupler()),
    params:
        **step("bandpowers.tables", plan.names | {"same_weights": setup.shares_weights}),
    shell:
        RUN_STEP
