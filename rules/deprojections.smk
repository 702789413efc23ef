# The comparison of constrained ILCs that deproject different responses.

from nilcps._analyses.deprojections.plan import DeprojectionAnalysis

deprojections = plan.of(DeprojectionAnalysis)


rule deprojection:
    """The bandpowers and their terms, with one set of responses deprojected."""
    input:
        **deprojections.inputs(MAIN),
        after=after_changes_to(setup.ilc_settings),
    output:
        part=plan.cache("deprojections/{n}.csv"),
        candidate=plan.cache("deprojections/{n}.npz"),
    log:
        plan.log("analysis/deprojection_{n}"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.whole_ilc(2, MAIN)),
    params:
        **step("deprojections.solve", lambda w: deprojections.settings(int(w.n), MAIN)),
    shell:
        RUN_STEP


use rule deprojection as data_deprojection with:
    input:
        **deprojections.inputs(OBSERVED),
        after=after_changes_to(setup.ilc_settings),
    output:
        candidate=plan.cache("deprojections/data_{n}.npz"),
    log:
        plan.log("analysis/data_deprojection_{n}"),
    resources:
        **needs(lambda w: costs.whole_ilc(1, "data")),
    params:
        **step("deprojections.solve", lambda w: deprojections.settings(int(w.n), "data")),


rule deprojection_choice:
    """Which deprojection gives the least error, with its bias counted."""
    input:
        candidates=deprojections.candidates,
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
