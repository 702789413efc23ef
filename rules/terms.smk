# Legs, and the terms between them: one file for each (y, z, i, j, n, m), or for each (y, z).

TERMS_STEP = f"{settings.terms.estimator}.terms"
IS_EXPLICIT = settings.terms.estimator == "explicit"


rule leg:
    """The leg of one component, channel and scale."""
    input:
        sky=plan.cache("sky/{y}.npz"),
        weights=plan.result("weights/scale_{n}.npz"),
    output:
        legs=plan.cache("legs/{y}/{i}-{n}.npz"),
    log:
        plan.log("legs/{y}/{i}-{n}"),
    group:
        "legs"
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **resources_for("leg"),
    params:
        **step("legs.single", lambda w: {"channel": plan.channels.index(w.i)}),
    shell:
        RUN_STEP


rule summed_legs:
    """All legs of one component, summed over channels and scales."""
    input:
        sky=plan.cache("sky/{y}.npz"),
        weights=plan.weights,
    output:
        legs=plan.cache("legs/{y}.npz"),
    log:
        plan.log("legs/legs_{y}"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **resources_for("legs"),
    params:
        **step("legs.summed"),
    shell:
        RUN_STEP


if settings.terms.granularity == "term":

    rule term:
        """The six terms between two legs, for every (p, q)."""
        input:
            first=plan.cache("legs/{y}/{i}-{n}.npz"),
            second=plan.cache("legs/{z}/{j}-{m}.npz"),
        output:
            terms=plan.result("terms/{y}-{z}/{i}-{j}-{n}-{m}.npz"),
        log:
            plan.log("terms/{y}-{z}/{i}-{j}-{n}-{m}"),
        group:
            "terms"
        conda:
            ENVIRONMENT
        resources:
            **resources_for("rho" if IS_EXPLICIT else "term"),
        params:
            **step(TERMS_STEP, {"preserved": plan.preserved}),
        shell:
            RUN_STEP

    rule block:
        """The sum of the term files of one pair of components."""
        input:
            terms=lambda w: plan.term_files(w.y, w.z),
            mirrored=lambda w: plan.term_files(w.y, w.z, mirrored_only=True),
        output:
            block=plan.result("blocks/{y}-{z}.npz"),
        log:
            plan.log("blocks/{y}-{z}"),
        group:
            "sums"
        conda:
            ENVIRONMENT
        resources:
            **resources_for("sum"),
        params:
            **step("sums.block", {"preserved": plan.preserved}),
        shell:
            RUN_STEP

else:

    rule block:
        """The six terms of one pair of components, from their summed legs."""
        input:
            first=plan.cache("legs/{y}.npz"),
            second=plan.cache("legs/{z}.npz"),
        output:
            terms=plan.result("blocks/{y}-{z}.npz"),
        log:
            plan.log("blocks/{y}-{z}"),
        conda:
            ENVIRONMENT
        resources:
            **resources_for("rho" if IS_EXPLICIT else "block"),
        params:
            **step(TERMS_STEP, {"preserved": plan.preserved}),
        shell:
            RUN_STEP


rule tensors:
    """The explicit bispectra and trispectra of one term, for inspection."""
    input:
        first=plan.cache("legs/{y}/{i}-{n}.npz"),
        second=plan.cache("legs/{z}/{j}-{m}.npz"),
    output:
        tensors=plan.result("tensors/{y}-{z}/{i}-{j}-{n}-{m}.npz"),
    log:
        plan.log("tensors/{y}-{z}/{i}-{j}-{n}-{m}"),
    conda:
        ENVIRONMENT
    resources:
        **resources_for("tensors"),
    params:
        **step(
            "explicit.tensors",
            {"preserved": plan.preserved, "bin_width": settings.terms.bispectrum_bin_width},
        ),
    shell:
        RUN_STEP


rule form:
    """One of the paper's other forms, for an ordered pair of components."""
    input:
        first=plan.cache("legs/{y}.npz"),
        second=plan.cache("legs/{z}.npz"),
    output:
        summed=plan.cache("forms/{form}/{y}-{z}.npz"),
    log:
        plan.log("forms/{form}/{y}-{z}"),
    conda:
        ENVIRONMENT
    resources:
        **resources_for("rho" if settings.terms.four_point else "bispectra"),
    params:
        **step(
            "explicit.form",
            lambda w: {
                "name": w.form,
                "bin_width": settings.terms.bispectrum_bin_width if w.form == "binned" else None,
            },
        ),
    shell:
        RUN_STEP
