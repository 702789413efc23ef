# The components of the model and of the data, and the theory that they are drawn from.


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
        theory=plan.cache("{d}models/{g}/{y}.npz"),
    log:
        plan.log("sky/{d}model_{g}_{y}"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.theory(component_of(w).kind, w.g)),
    params:
        **step(
            "sky.theory",
            lambda w: {
                "settings": setup.theory_of(
                    component_of(w).theory_kind, w.g, component_of(w).halos, dataset_of(w)
                )
            },
            reads=lambda w: camb_files() if component_of(w).kind == "cmb" else [],
        ),
    shell:
        RUN_STEP


use rule model as tensor_model with:
    output:
        theory=plan.cache("{d}tensor.npz"),
    log:
        plan.log("sky/{d}tensor"),
    resources:
        **needs(lambda w: costs.theory("tensor")),
    params:
        **step(
            "sky.theory",
            lambda w: {"settings": setup.theory_of("tensor", dataset=dataset_of(w))},
            reads=camb_read,
        ),


use rule model as theory_model with:
    output:
        theory=plan.cache("theory.npz"),
    log:
        plan.log("sky/theory"),
    resources:
        **needs(lambda w: costs.theory("cmb", settings.spins[-1])),
    params:
        **step(
            "sky.theory",
            lambda w: {"settings": setup.theory_of("cmb", settings.spins[-1])},
            reads=camb_read,
        ),


rule component:
    """The temperature or the polarisation of one component in every channel, at the common beam."""
    input:
        theory=lambda w: plan.sky.theories(w.y, w.g, dataset_of(w)),
        tensor=lambda w: plan.sky.tensor(source_of(w).r > 0, dataset_of(w)),
        after=lambda w: after_changes_to(setup.observation_settings_of(source_of(w)), source_of(w)),
    output:
        component=plan.cache("{d}sky/{g}/{y}.npz"),
    log:
        plan.log("sky/{d}component_{g}_{y}"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.component(w.y, w.g, dataset_of(w))),
    params:
        **step(
            "sky.component",
            lambda w: {
                "observation": setup.observation_settings_of(source_of(w)),
                "source": source_of(w),
                "diagnostics": dataset_of(w) == "model",
            },
            realisations=lambda w: (source_of(w).number, source_of(w).number + 1),
        ),
    shell:
        RUN_STEP
