# GNILC's foreground maps with their template, and the comparison of deprojections.


use rule design as gnilc_design with:
    input:
        after=lambda w: after_changes_to(setup.foreground_recipes[field_of(w)]),
    output:
        design=plan.cache("foregrounds/design{f}.npz"),
    log:
        plan.log("foregrounds/design{f}"),
    resources:
        **needs(lambda w: costs.design(draws=2)),
    params:
        **step("design.design", lambda w: {"recipe": setup.foreground_recipes[field_of(w)]}),


rule gnilc:
    """GNILC's maps of one sky in one field."""
    input:
        design=plan.cache("foregrounds/design{f}.npz"),
        skies=lambda w: plan.sky.components(None, field_of(w), sky_of(w)),
    output:
        separation=plan.cache("foregrounds/{d}maps{f}.npz"),
    log:
        plan.log("foregrounds/{d}gnilc{f}"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.gnilc(field_of(w), sky_of(w))),
    params:
        **step(
            "gnilc.separate",
            lambda w: {"field": field_of(w), "by_component": sky_of(w) == "model"},
        ),
    shell:
        RUN_STEP


rule foreground_maps:
    """The observed sky's foreground maps and numbers of modes as HEALPix files."""
    input:
        separation=plan.methods.separation(settings.observed_sky),
    output:
        maps=plan.methods.foreground_maps,
        modes=plan.methods.mode_maps,
    log:
        plan.log("foregrounds/maps"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.foreground_maps()),
    params:
        **step(
            "maps.foreground_maps",
            MAP_SETTINGS
            | {"layout": setup.mapped_channels, "all_channels": settings.channel_layout},
        ),
    shell:
        RUN_STEP


rule foreground_tables:
    """The template of the ILC's residual, its share on the model, and GNILC's budget."""
    input:
        skies=plan.sky.components() if setup.foregrounds else [],
        of_model=plan.methods.separation("model"),
        of_data=plan.methods.separation("data"),
        model_weights=plan.weights.of("model") if settings.components else [],
        data_weights=plan.weights.of("data") if settings.data else [],
        decoupler=plan.measurement.decoupler,
    output:
        tables=[plan.table(name) for name in plan.requests.foreground_tables],
        template=plan.methods.template,
        verdict=plan.cache("verdicts/foregrounds.json"),
    log:
        plan.log("foregrounds/tables"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.foreground_tables()),
    params:
        **step(
            "foregrounds.tables",
            plan.names
            | {
                "foregrounds": setup.foregrounds,
                "channels": settings.channel_names,
                "is_fitted": settings.has_data_template,
            },
        ),
    shell:
        RUN_STEP


rule deprojection:
    """The bandpowers and their terms, with one set of responses deprojected."""
    input:
        skies=MAIN_SKY,
        weight_skies=plan.sky.for_weights(settings.main_sky),
        decoupler=plan.measurement.decoupler,
        after=after_changes_to(setup.recipes),
    output:
        table=plan.cache("deprojections/{n}.csv"),
        candidate=plan.cache("deprojections/{n}.npz"),
    log:
        plan.log("analysis/deprojection_{n}"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.in_memory(2, settings.main_sky)),
    params:
        **step("deprojections.solve", lambda w: plan.deprojection(int(w.n), settings.main_sky)),
    shell:
        RUN_STEP


use rule deprojection as data_deprojection with:
    input:
        skies=plan.sky.components(sky=settings.observed_sky),
        weight_skies=plan.sky.components(sky=settings.observed_sky),
        decoupler=plan.measurement.decoupler,
        after=after_changes_to(setup.recipes),
    output:
        candidate=plan.cache("deprojections/data_{n}.npz"),
    log:
        plan.log("analysis/data_deprojection_{n}"),
    resources:
        **needs(lambda w: costs.in_memory(1, "data")),
    params:
        **step("deprojections.solve", lambda w: plan.deprojection(int(w.n), "data")),


rule deprojection_choice:
    """Which deprojection gives the least error, with its bias counted."""
    input:
        candidates=plan.methods.candidates,
        decoupler=plan.measurement.decoupler,
        tensor=plan.sky.tensor(plan.requests.chooses_by_r),
    output:
        table=plan.table("deprojection_choice"),
        verdict=plan.cache("verdicts/deprojections.json"),
    log:
        plan.log("analysis/deprojection_choice"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.bandpower_tables()),
    params:
        **step(
            "deprojections.choose",
            plan.names
            | {
                "skies": setup.compared_skies,
                "labels": settings.deprojection_labels,
                "cmb_maps": settings.cmb_responses,
            },
        ),
    shell:
        RUN_STEP
