# The paper's other forms of the terms, and its explicit tensors.

from nilcps._analyses.forms.plan import FormAnalysis

forms = plan.of(FormAnalysis)


rule tensors:
    """The explicit bispectra and trispectra of one term, for inspection."""
    input:
        unpack(single_legs_of),
    output:
        tensors=plan.result("tensors/{y}-{z}/{i}-{j}-{n}-{m}.npz"),
    log:
        plan.log("tensors/{y}-{z}/{i}-{j}-{n}-{m}"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: forms.cost("tensors")),
    params:
        **step("forms.tensors", forms.settings("tensors")),
    shell:
        RUN_STEP


rule form:
    """One of the paper's other forms, for an ordered pair of components."""
    input:
        unpack(legs_of),
    output:
        form=plan.cache("forms/{form}/{y}-{z}.npz"),
    log:
        plan.log("forms/{form}/{y}-{z}"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: forms.cost("rho" if w.form == "four_point" else "bispectra")),
    params:
        **step("forms.form", lambda w: forms.settings(w.form) | {"name": w.form}),
    shell:
        RUN_STEP


rule form_table:
    """The printed equation, the four-point form or binned bispectra, as a table."""
    input:
        forms=expand(
            plan.cache("forms/{{form}}/{y}-{z}.npz"), y=setup.components, z=setup.components
        ),
        terms=plan.due("spectra/terms.csv"),
    output:
        table=plan.result("spectra/{form}.csv"),
    log:
        plan.log("analysis/{form}"),
    wildcard_constraints:
        form="as_printed|four_point|binned",
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.table()),
    params:
        **step("forms.table", lambda w: {"name": w.form}),
    shell:
        RUN_STEP
