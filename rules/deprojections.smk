# The comparison of constrained ILCs that deproject different responses.

from nilcps._analyses.deprojections.plan import DeprojectionAnalysis

deprojections = plan.of(DeprojectionAnalysis)


rule deprojection:
    """The bandpowers and their terms, with one set of responses deprojected."""
    input:
        unpack(lambda w: deprojections.inputs(int(w.n), MAIN)),
        after=after_changes_to(setup.ilc_settings),
    output:
        part=plan.cache("deprojections/{n}.csv"),
        candidate=plan.cache("deprojections/{n}.npz"),
        traced=plan.cache("deprojections/{n}_traced.npz"),
    log:
        plan.log("analysis/deprojection_{n}"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: deprojections.cost(MAIN)),
    params:
        **step("deprojections.solve", lambda w: deprojections.settings(int(w.n), MAIN)),
    shell:
        RUN_STEP


use rule deprojection as data_deprojection with:
    input:
        unpack(lambda w: deprojections.inputs(int(w.n), OBSERVED)),
        after=after_changes_to(setup.ilc_settings),
    output:
        candidate=plan.cache("deprojections/data_{n}.npz"),
        traced=plan.cache("deprojections/data_{n}_traced.npz"),
    log:
        plan.log("analysis/data_deprojection_{n}"),
    resources:
        **needs(lambda w: deprojections.cost("data")),
    params:
        **step("deprojections.solve", lambda w: deprojections.settings(int(w.n), "data")),


use rule deprojection as reference_deprojection with:
    input:
        unpack(lambda w: deprojections.inputs(None, "data")),
        after=after_changes_to(setup.ilc_settings),
    output:
        traced=plan.cache("deprojections/reference.npz"),
    log:
        plan.log("analysis/reference_deprojection"),
    resources:
        **needs(lambda w: deprojections.cost("data")),
    params:
        **step("deprojections.solve", lambda w: deprojections.settings(None, "data")),


rule deprojection_choice:
    """Which deprojection gives the least error, with its bias counted."""
    input:
        candidates=deprojections.results("candidate"),
        traced=deprojections.results("traced"),
        reference=deprojections.reference_file,
        workspace=plan.workspace,
        tensor=plan.sky.tensor(deprojections.measures_r),
    output:
        **deprojections.files("deprojection_choice", "record"),
    log:
        plan.log("analysis/deprojection_choice"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.bandpower_tables()),
    params:
        **step("deprojections.choose", deprojections.choice_settings),
    shell:
        RUN_STEP
