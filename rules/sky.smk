# The sky of the model and of the data: theory, and components.


rule history:
    """Snakemake's records tell what is stale. If they are lost, everything is made again."""
    input:
        plan.own_history,
    output:
        plan.history,
    log:
        plan.log("history"),
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        "cp -- {input:q} {output:q} 2>{log:q}"


rule model:
    """The CMB spectra or the halo population of a simulated component."""
    input:
        after=after_changes_to(),
    output:
        model=plan.cache("{d}models/{g}/{y}.npz"),
    log:
        plan.log("sky/{d}model_{g}_{y}"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.model(component_of(w).kind, w.g)),
    params:
        **step(
            "models.model",
            lambda w: setup.theory_of(component_of(w).kind, w.g, component_of(w).halos, sky_of(w)),
            reads=lambda w: camb_files() if component_of(w).kind == "cmb" else [],
        ),
    shell:
        RUN_STEP


rule tensor_model:
    """The CMB spectra of r = 1."""
    input:
        after=after_changes_to(),
    output:
        model=plan.cache("{d}tensor.npz"),
    log:
        plan.log("sky/{d}tensor"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.model("tensor")),
    params:
        **step("models.model", lambda w: setup.theory_of("tensor", sky=sky_of(w)), reads=camb_read),
    shell:
        RUN_STEP


use rule tensor_model as theory_model with:
    output:
        model=plan.cache("theory.npz"),
    log:
        plan.log("sky/theory"),
    resources:
        **needs(lambda w: costs.model("cmb", settings.groups[-1])),
    params:
        **step("models.model", setup.theory_of("cmb", settings.groups[-1]), reads=camb_read),


rule component:
    """The temperature or the polarisation of one component in every channel, at the common beam."""
    input:
        model=lambda w: plan.sky.models(w.y, w.g, sky_of(w)),
        tensor=lambda w: plan.sky.tensor(source_of(w).r > 0, sky_of(w)),
        after=lambda w: after_changes_to(setup.observing_of(source_of(w)), source_of(w)),
    output:
        sky=plan.cache("{d}sky/{g}/{y}.npz"),
    log:
        plan.log("sky/{d}component_{g}_{y}"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.component(w.y, w.g, sky_of(w))),
    params:
        **step(
            "sky.component",
            lambda w: {
                "observing": setup.observing_of(source_of(w)),
                "source": source_of(w),
                "diagnostics": sky_of(w) == "model",
            },
            realisations=lambda w: (source_of(w).number, source_of(w).number + 1),
        ),
    shell:
        RUN_STEP


rule channel_maps:
    """The sum of the components that set the weights, for pyilc."""
    input:
        skies=lambda w: plan.sky.for_weights(sky_of(w), "T"),
    output:
        total=plan.cache("{d}channel_maps.npz"),
    log:
        plan.log("sky/{d}channel_maps"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.channel_maps()),
    params:
        **step("sky.channel_maps", {"field": "T"}),
    shell:
        RUN_STEP
