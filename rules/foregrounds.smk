# GNILC's foreground maps, and the template of the ILC's residual.

from nilcps._analyses.foregrounds.plan import ForegroundAnalysis

foregrounds = plan.of(ForegroundAnalysis)


use rule design as gnilc_design with:
    input:
        fitted_index=[],
        after=lambda w: after_changes_to(setup.gnilc_settings[field_of(w)]),
    output:
        design=plan.cache("foregrounds/design{f}.npz"),
    log:
        plan.log("foregrounds/design{f}"),
    resources:
        **needs(lambda w: costs.design(draws=2)),
    params:
        **step("weights.design", lambda w: foregrounds.design_settings(field_of(w))),


rule gnilc:
    """GNILC's maps of the model or of the data, in one field."""
    input:
        ilc=plan.cache("foregrounds/design{f}.npz"),
        components=lambda w: plan.sky.components(None, field_of(w), dataset_of(w)),
    output:
        separation=plan.cache("foregrounds/{d}maps{f}.npz"),
    log:
        plan.log("foregrounds/{d}gnilc{f}"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: foregrounds.gnilc_cost(field_of(w), dataset_of(w))),
    params:
        **step("foregrounds.gnilc", lambda w: {"by_component": dataset_of(w) == "model"}),
    shell:
        RUN_STEP


rule foreground_maps:
    """The foreground maps and the numbers of modes as HEALPix files."""
    input:
        alm=foregrounds.separation(OBSERVED),
        traces=foregrounds.separation(OBSERVED),
    output:
        **foregrounds.files("maps", "modes"),
    log:
        plan.log("foregrounds/maps"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: foregrounds.maps_cost()),
    params:
        **step("foregrounds.maps", foregrounds.map_settings()),
    shell:
        RUN_STEP


rule foreground_tables:
    """The template of the ILC's residual, its share on the model, and GNILC's budget."""
    input:
        components=plan.sky.components() if foregrounds.components else [],
        of_model=foregrounds.separation("model"),
        of_data=foregrounds.separation("data"),
        model_weights=foregrounds.weights("model"),
        data_weights=foregrounds.weights("data"),
        workspace=plan.workspace,
    output:
        **foregrounds.files(
            "foreground_template", "foreground_share", "foreground_budget", "record"
        ),
        template=foregrounds.template,
    log:
        plan.log("foregrounds/tables"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: foregrounds.tables_cost()),
    params:
        **step("foregrounds.tables", foregrounds.table_settings),
    shell:
        RUN_STEP


rule foreground_figure:
    """GNILC's maps, or their numbers of modes."""
    input:
        separation=foregrounds.separation(OBSERVED),
        window=plan.workspace,
    output:
        figure=in_report("{name}"),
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
            lambda w: f"foregrounds.map_figures.{w.name}",
            lambda w: {"style": plan.style}
            | (foregrounds.channel_settings if w.name != "modes" else {}),
        ),
        caption=lambda w: plan.figures[w.name].caption,
    shell:
        RUN_STEP
