# The terms, in one file for each (y, z, i, j, n, m) or for each (y, z), and their tables.

from nilcps._analyses.terms.plan import TermAnalysis

terms = plan.of(TermAnalysis)


if settings.terms.granularity == "term":

    rule term:
        """The six terms between two legs, for every (p, q)."""
        input:
            unpack(single_legs_of),
        output:
            terms=plan.result("terms/{y}-{z}/{i}-{j}-{n}-{m}.npz"),
        log:
            plan.log("terms/{y}-{z}/{i}-{j}-{n}-{m}"),
        group:
            "terms"
        conda:
            ENVIRONMENT
        resources:
            **needs(lambda w: terms.term_cost(w.y, w.z), small=True),
        params:
            **step(f"blocks.{settings.terms.estimator}", {"layout": layout}),
        shell:
            RUN_STEP

    rule block:
        """The sum of the term files of one pair of components."""
        input:
            terms=lambda w: terms.between(w.y, w.z),
            mirrored=lambda w: terms.between(w.y, w.z, mirrored_only=True),
        output:
            block=plan.result("blocks/{y}-{z}.npz"),
        log:
            plan.log("blocks/{y}-{z}"),
        group:
            "sums"
        conda:
            ENVIRONMENT
        resources:
            **needs(lambda w: terms.sum_cost(), small=True),
        params:
            **step("blocks.add_up", {"layout": layout}),
        shell:
            RUN_STEP

else:

    rule block:
        """The six terms of one pair of components, from their summed legs."""
        input:
            unpack(legs_of),
        output:
            terms=plan.result("blocks/{y}-{z}.npz"),
        log:
            plan.log("blocks/{y}-{z}"),
        conda:
            ENVIRONMENT
        resources:
            **needs(lambda w: terms.term_cost(w.y, w.z)),
        params:
            **step(f"blocks.{settings.terms.estimator}", {"layout": layout}),
        shell:
            RUN_STEP


rule spectra:
    """Every term beside direct propagation, and their totals."""
    input:
        **terms.files("blocks"),
        direct=plan.cache("direct/spectra.npz"),
    output:
        **terms.files("terms", "total"),
    log:
        plan.log("spectra/spectra"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.table()),
    params:
        **step("terms.spectra", terms.table_settings),
    shell:
        RUN_STEP


rule budget:
    """The error budget of each ILC map."""
    input:
        **terms.files("terms"),
        correlations=plan.propagation.correlations,
    output:
        **terms.files("signal_cross"),
        budget=report(*terms.paths("budget"), category="Tables", labels={"table": "budget"}),
    log:
        plan.log("spectra/budget"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.table()),
    params:
        **step("terms.budget", {"layout": layout, "settings": terms.budget_settings}),
    shell:
        RUN_STEP
