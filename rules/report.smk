# What serves every analysis: tables from parts, figures from tables, and the report.

from nilcps._report.sections import SHARED_TEMPLATES, report_modules


rule gather:
    """One table from the parts that several jobs made."""
    input:
        parts=lambda w: plan.gathered[w.name],
    output:
        table=plan.result("spectra/{name}.csv"),
    log:
        plan.log("analysis/gather_{name}"),
    wildcard_constraints:
        name="|".join(plan.gathered),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.table()),
    params:
        **step("tables.gather"),
    shell:
        RUN_STEP


rule figure:
    """A figure that is drawn from tables."""
    input:
        tables=lambda w: plan.figures[w.name].tables,
    output:
        figure=in_report("{name}"),
    log:
        plan.log("figures/{name}"),
    wildcard_constraints:
        name="|".join(name for name, figure in plan.figures.items() if figure.tables),
    group:
        "figures"
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.figure()),
    params:
        **step(
            "figures.from_tables",
            lambda w: {"style": plan.style, "draw": plan.drawing(w.name)},
            calls=lambda w: [plan.drawing(w.name)],
        ),
        caption=lambda w: plan.figures[w.name].caption,
    shell:
        RUN_STEP


rule summarise:
    """Write the record, the summary and the HTML page, and remove obsolete results."""
    input:
        records=plan.records,
        results=plan.results,
    output:
        **plan.last_files,
    log:
        plan.log("report"),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.figure()),
    params:
        **step(
            "report.report",
            {
                "description": plan.description,
                "sections": plan.sections,
                "early": plan.warnings.by_kind,
                "inputs": [str(path) for path in plan.inputs],
                "instrument": [str(path) for path in plan.instrument_files],
            },
            reads=lambda w: [*SHARED_TEMPLATES, *(section.template for section in plan.sections)],
            calls=lambda w: report_modules(plan.sections),
        ),
    shell:
        RUN_STEP
