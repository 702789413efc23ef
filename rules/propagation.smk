# Components through the weights: their legs, and the ILC maps.


rule leg:
    """The leg of one component, field, channel and scale."""
    input:
        component=lambda w: plan.sky.components([w.y], field_of(w)),
        weights=plan.result("weights/scale_{n}{f}.npz"),
    output:
        legs=plan.cache("legs{f}/{y}/{i}-{n}.npz"),
    log:
        plan.log("legs{f}/{y}/{i}-{n}"),
    group:
        "legs"
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.leg(w.y, field_of(w), int(w.n)), small=True),
    params:
        **step(
            "propagation.leg",
            lambda w: {"field": field_of(w), "channel": settings.channel_names.index(w.i)},
        ),
    shell:
        RUN_STEP


rule summed_legs:
    """All legs of one field of a component, and its direct propagation through the NILC steps."""
    input:
        component=lambda w: plan.sky.components([w.y], field_of(w)),
        weights=lambda w: plan.weights.of("model", field_of(w)),
    output:
        legs=plan.cache("legs{f}/{y}.npz"),
        part=plan.cache("parts{f}/{y}.npz"),
    log:
        plan.log("legs{f}/legs_{y}"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.legs(w.y, field_of(w))),
    params:
        **step("propagation.legs", lambda w: {"layout": layout, "field": field_of(w)}),
    shell:
        RUN_STEP


rule direct:
    """The model's ILC maps, and the spectra of what each component leaves in them."""
    input:
        parts=plan.propagation.parts,
    output:
        spectra=plan.cache("direct/spectra.npz"),
        ilc=plan.propagation.ilc("model"),
    log:
        plan.log("spectra/direct"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.direct()),
    params:
        **step("propagation.direct", {"layout": layout, "lmax": settings.lmax}),
    shell:
        RUN_STEP


rule correlations:
    """What the sky's own correlation with each signal leaves in the ILC maps."""
    input:
        components=plan.sky.components(setup.correlated_partners),
        signals=plan.propagation.parts_of(setup.correlated),
        weights=plan.weights.of(),
        ilc=plan.weights.designs,
        workspace=plan.workspace,
    output:
        correlations=plan.cache("direct/correlations.npz"),
    log:
        plan.log("spectra/correlations"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.correlations()),
    params:
        **step(
            "correlations.correlations", {"partners": setup.correlated, "names": setup.components}
        ),
    shell:
        RUN_STEP


rule data_direct:
    """The data's ILC maps in one field, of the mean and of the differences of its splits."""
    input:
        components=lambda w: plan.sky.components(None, field_of(w), "data"),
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
        **step("propagation.data", {"layout": layout}),
    shell:
        RUN_STEP
