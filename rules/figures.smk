# Figures, and the report that ends a run.


rule figure:
    """A figure that is drawn from tables."""
    input:
        tables=lambda w: plan.figure_tables(w.name),
    output:
        files=in_report("{name}"),
    log:
        plan.log("figures/{name}"),
    wildcard_constraints:
        name="|".join(plan.table_figures),
    group:
        "figures"
    conda:
        ENVIRONMENT
    resources:
        **resources_for("figure"),
    params:
        **step("figures.from_tables", lambda w: plan.figure_settings | {"name": w.name}),
        caption=lambda w: caption(w.name),
    shell:
        RUN_STEP


rule input_maps_figure:
    """The components and the channel maps."""
    input:
        skies=plan.skies(),
    output:
        files=in_report("input_maps"),
    log:
        plan.log("figures/input_maps"),
    group:
        "figures"
    conda:
        ENVIRONMENT
    resources:
        **resources_for("map_figure"),
    params:
        **step("figures.input_maps", plan.figure_settings | {"instrument": plan.instrument}),
        caption=caption("input_maps"),
    shell:
        RUN_STEP


rule spectra_figure:
    """The input spectra and the filters."""
    input:
        inputs=plan.table("inputs"),
        design=plan.cache("design.npz"),
    output:
        files=in_report("spectra"),
    log:
        plan.log("figures/spectra"),
    group:
        "figures"
    conda:
        ENVIRONMENT
    resources:
        **resources_for("map_figure"),
    params:
        **step("figures.input_spectra", plan.figure_settings),
        caption=caption("spectra"),
    shell:
        RUN_STEP


rule weights_figure:
    """The weights of one ILC map."""
    input:
        weights=plan.weights,
    output:
        files=in_report("weights_{p}"),
    log:
        plan.log("figures/weights_{p}"),
    group:
        "figures"
    conda:
        ENVIRONMENT
    resources:
        **resources_for("map_figure"),
    params:
        **step(
            "figures.weight_maps",
            lambda w: plan.figure_settings
            | {
                "name": w.p,
                "index": plan.preserved.index(w.p),
                "domain": settings.ilc.domain,
                "channels": plan.channels,
            },
        ),
        caption=lambda w: caption(f"weights_{w.p}"),
    shell:
        RUN_STEP


rule summarise:
    """Write the record, the summary and the HTML page, and remove obsolete results."""
    input:
        verdict=plan.result("closure.json"),
        tables=plan.tables,
        figures=plan.figures,
        products=plan.products,
    output:
        record=plan.result("run.json"),
        summary=plan.result("summary.txt"),
        page=plan.result("report.html"),
    log:
        plan.log("report"),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **resources_for("table"),
    params:
        **step("report.report", {"description": plan.description}),
    shell:
        RUN_STEP
