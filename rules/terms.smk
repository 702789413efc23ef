# Legs, and the terms between them: one file for each (y, z, i, j, n, m), or for each (y, z).

TERMS_STEP = f"{settings.terms.estimator}.terms"


rule leg:
    """The leg of one component, field, channel and scale."""
    input:
        sky=lambda w: plan.sky.components([w.y], field_of(w)),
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
        **needs(lambda w: costs.legs(w.y, field_of(w)), small=True),
    params:
        **step(
            "legs.single",
            lambda w: {"field": field_of(w), "channel": settings.channel_names.index(w.i)},
        ),
    shell:
        RUN_STEP


rule summed_legs:
    """All legs of one field of a component, and its direct propagation through the NILC steps."""
    input:
        sky=lambda w: plan.sky.components([w.y], field_of(w)),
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
        **step(
            "legs.summed",
            lambda w: {
                "field": field_of(w),
                "is_signal": [p == w.y for p in plan.layout.preserved[field_of(w)]],
            },
        ),
    shell:
        RUN_STEP


if settings.terms.granularity == "term":

    rule term:
        """The six terms between two legs, for every (p, q)."""
        input:
            first=lambda w: plan.terms.single_legs(w.y, w.i, w.n),
            second=lambda w: plan.terms.single_legs(w.z, w.j, w.m),
            after=lambda w: plan.behind_legs(w.y, w.z),
        output:
            terms=plan.result("terms/{y}-{z}/{i}-{j}-{n}-{m}.npz"),
        log:
            plan.log("terms/{y}-{z}/{i}-{j}-{n}-{m}"),
        group:
            "terms"
        conda:
            ENVIRONMENT
        resources:
            **needs(cost_of_terms, small=True),
        params:
            **step(TERMS_STEP, plan.names),
        shell:
            RUN_STEP

    rule block:
        """The sum of the term files of one pair of components."""
        input:
            terms=lambda w: plan.terms.between(w.y, w.z),
            mirrored=lambda w: plan.terms.between(w.y, w.z, mirrored_only=True),
        output:
            block=plan.result("blocks/{y}-{z}.npz"),
        log:
            plan.log("blocks/{y}-{z}"),
        group:
            "sums"
        conda:
            ENVIRONMENT
        resources:
            **needs(lambda w: costs.sums(), small=True),
        params:
            **step("sums.block", {"preserved": plan.layout.labels}),
        shell:
            RUN_STEP

else:

    rule block:
        """The six terms of one pair of components, from their summed legs."""
        input:
            first=lambda w: plan.terms.legs(w.y),
            second=lambda w: plan.terms.legs(w.z),
            after=lambda w: plan.behind_legs(w.y, w.z),
        output:
            terms=plan.result("blocks/{y}-{z}.npz"),
        log:
            plan.log("blocks/{y}-{z}"),
        conda:
            ENVIRONMENT
        resources:
            **needs(cost_of_terms),
        params:
            **step(TERMS_STEP, plan.names),
        shell:
            RUN_STEP


rule tensors:
    """The explicit bispectra and trispectra of one term, for inspection."""
    input:
        first=lambda w: plan.terms.single_legs(w.y, w.i, w.n),
        second=lambda w: plan.terms.single_legs(w.z, w.j, w.m),
        after=lambda w: plan.behind_legs(w.y, w.z),
    output:
        tensors=plan.result("tensors/{y}-{z}/{i}-{j}-{n}-{m}.npz"),
    log:
        plan.log("tensors/{y}-{z}/{i}-{j}-{n}-{m}"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.explicit("tensors")),
    params:
        **step("explicit.tensors", plan.names | {"bin_width": settings.terms.bispectrum_bin_width}),
    shell:
        RUN_STEP


rule form:
    """One of the paper's other forms, for an ordered pair of components."""
    input:
        first=lambda w: plan.terms.legs(w.y),
        second=lambda w: plan.terms.legs(w.z),
        after=lambda w: plan.behind_legs(w.y, w.z),
    output:
        summed=plan.cache("forms/{form}/{y}-{z}.npz"),
    log:
        plan.log("forms/{form}/{y}-{z}"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.explicit("rho" if w.form == "four_point" else "bispectra")),
    params:
        **step(
            "explicit.form",
            lambda w: plan.names
            | {
                "name": w.form,
                "bin_width": settings.terms.bispectrum_bin_width if w.form == "binned" else None,
            },
        ),
    shell:
        RUN_STEP
