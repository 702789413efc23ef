# Figures, and the report that ends a run.


rule figure:
    """A figure that is drawn from tables."""
    input:
        tables=lambda w: plan.results.table_figures[w.name],
    output:
        files=in_report("{name}"),
    log:
        plan.log("figures/{name}"),
    wildcard_constraints:
        name="|".join(plan.results.table_figures),
    group:
        "figures"
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.figure()),
    params:
        **step("figures.from_tables", lambda w: plan.figure_settings | {"name": w.name}),
        caption=lambda w: caption(w.name),
    shell:
        RUN_STEP


rule posterior_figure:
    """The corner figure."""
    input:
        chain=plan.measurement.chain,
    output:
        files=in_report("posterior"),
    log:
        plan.log("figures/posterior"),
    group:
        "figures"
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.figure()),
    params:
        **step("figures.corner", plan.figure_settings | {"truths": setup.truths}),
        caption=caption("posterior"),
    shell:
        RUN_STEP


rule clean_map_figure:
    """The ILC maps of the data, or of the model in a forecast."""
    input:
        ilc=plan.terms.ilc(settings.observed_sky),
        decoupler=plan.measurement.decoupler,
    output:
        files=in_report("clean_map"),
    log:
        plan.log("figures/clean_map"),
    group:
        "figures"
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.clean_map()),
    params:
        **step("map_figures.clean_maps", plan.figure_settings | {"sky": settings.observed_sky}),
        caption=caption("clean_map"),
    shell:
        RUN_STEP


rule foreground_figure:
    """GNILC's maps of the observed sky, or their numbers of modes."""
    input:
        separation=plan.methods.separation(settings.observed_sky),
        decoupler=plan.measurement.decoupler,
    output:
        files=in_report("{name}"),
    log:
        plan.log("figures/{name}"),
    wildcard_constraints:
        name="foreground_maps|modes",
    group:
        "figures"
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.map_figure() + costs.clean_map()),
    params:
        **step(
            lambda w: f"map_figures.{w.name}",
            plan.figure_settings
            | {"channels": settings.channel_names, "mapped": setup.mapped_channels},
        ),
        caption=lambda w: caption(w.name),
    shell:
        RUN_STEP


rule input_maps_figure:
    """The components and the channel maps."""
    input:
        skies=MAIN_SKY,
    output:
        files=in_report("input_maps"),
    log:
        plan.log("figures/input_maps"),
    group:
        "figures"
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.map_figure()),
    params:
        **step("map_figures.input_maps", plan.figure_settings | {"instruments": setup.instruments}),
        caption=caption("input_maps"),
    shell:
        RUN_STEP


rule spectra_figure:
    """The input spectra and the filters."""
    input:
        inputs=plan.table("inputs"),
        designs=plan.weights.designs,
    output:
        files=in_report("spectra"),
    log:
        plan.log("figures/spectra"),
    group:
        "figures"
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.figure() + costs.designs()),
    params:
        **step("figures.input_spectra", plan.figure_settings),
        caption=caption("spectra"),
    shell:
        RUN_STEP


rule weights_figure:
    """The weights of one ILC map."""
    input:
        weights=lambda w: plan.weights.of(settings.main_sky, plan.layout.maps[w.p][1]),
    output:
        files=in_report("weights_{p}"),
    log:
        plan.log("figures/weights_{p}"),
    group:
        "figures"
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.map_figure()),
    params:
        **step(
            "map_figures.weight_maps",
            lambda w: plan.figure_settings
            | {"label": w.p, "domain": settings.ilc.domain, "channels": settings.channel_names},
        ),
        caption=lambda w: caption(f"weights_{w.p}"),
    shell:
        RUN_STEP


rule summarise:
    """Write the record, the summary and the HTML page, and remove obsolete results."""
    input:
        closure=plan.results.closure,
        verdicts=plan.measurement.verdicts,
        tables=plan.results.tables,
        figures=plan.results.figures,
        products=plan.results.products,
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
        **needs(lambda w: costs.figure()),
    params:
        **step(
            "report.report",
            {
                "description": plan.description,
                "early": plan.warnings.by_kind,
                "inputs": [str(path) for path in plan.inputs],
            },
        ),
    shell:
        RUN_STEP
