# The sky: theory, components, and the channel maps that set the weights.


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
        "cp {input:q} {output:q} 2>{log:q}"


rule model:
    """The CMB spectrum or the halo population of a simulated component."""
    input:
        after=after_changes_to(),
    output:
        model=plan.cache("models/{y}.npz"),
    log:
        plan.log("sky/model_{y}"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **resources_for("model"),
    params:
        **step(
            lambda w: f"models.{settings.all_components[w.y].kind}",
            lambda w: {
                "cosmology": settings.cosmology,
                "limits": settings.all_components[w.y].halos or Halos(),
                "lmax": settings.lmax,
            },
        ),
    shell:
        RUN_STEP


rule component:
    """One component in every channel, at the common beam."""
    input:
        model=lambda w: plan.models([w.y]),
        after=lambda w: after_changes_to(plan.instrument, settings.all_components[w.y]),
    output:
        sky=plan.cache("sky/{y}.npz"),
    log:
        plan.log("sky/component_{y}"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **resources_for("component"),
    params:
        **step(
            "sky.component",
            lambda w: {"instrument": plan.instrument, "source": Source.of(settings, w.y)},
        ),
    shell:
        RUN_STEP


rule channel_maps:
    """The sum of the components that set the weights."""
    input:
        skies=plan.skies(settings.weight_sky),
    output:
        total=plan.cache("channel_maps.npz"),
    log:
        plan.log("sky/channel_maps"),
    conda:
        ENVIRONMENT
    resources:
        **resources_for("channel_maps"),
    params:
        **step("sky.channel_maps"),
    shell:
        RUN_STEP
