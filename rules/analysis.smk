# What the config can ask for besides: cross-spectra, matrices, ensembles, scans and other forms.

RANDOM = [name for name, component in settings.all_components.items() if component.is_random]
FIXED = [name for name in settings.all_components if name not in RANDOM]
TRACER_COMPONENTS = [
    settings.component_called(tracer.name) for tracer in settings.cross_maps if tracer.map is None
]


rule cross_spectra:
    """The three terms of each ILC map times each other map."""
    input:
        legs=[plan.cache(f"legs/{y}.npz") for y in plan.components],
        tracer_skies=plan.skies(TRACER_COMPONENTS),
        parts=plan.cache("direct/parts.npz"),
        after=after_changes_to(settings.cross_maps),
    output:
        table=plan.table("cross"),
    log:
        plan.log("analysis/cross"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **resources_for("cross"),
    params:
        **step(
            "cross.table", NAMES | {"tracers": settings.cross_maps, "instrument": plan.instrument}
        ),
    shell:
        RUN_STEP


rule coupling:
    """The matrices that take the spectrum of (y, z) to its MASTER term."""
    input:
        first=plan.cache("legs/{y}.npz"),
        second=plan.cache("legs/{z}.npz"),
    output:
        coupling=plan.result("coupling/{y}-{z}.npz"),
    log:
        plan.log("analysis/coupling_{y}-{z}"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **resources_for("coupling"),
    params:
        **step("coupling.matrices", {"instrument": plan.instrument, "preserved": plan.preserved}),
    shell:
        RUN_STEP


rule form_table:
    """The printed equation, the four-point form or binned bispectra, as a table."""
    input:
        summed=[
            plan.cache(f"forms/{{form}}/{y}-{z}.npz")
            for y, z in product(plan.components, repeat=2)
        ],
        terms=plan.table("terms"),
    output:
        table=plan.table("{form}"),
    log:
        plan.log("analysis/{form}"),
    wildcard_constraints:
        form="as_printed|four_point|binned",
    conda:
        ENVIRONMENT
    resources:
        **resources_for("table"),
    params:
        **step("forms.table", lambda w: {"name": w.form}),
    shell:
        RUN_STEP


rule domain:
    """The error budget of this sky with one ILC domain."""
    input:
        skies=plan.skies(),
        total=plan.cache("channel_maps.npz"),
        after=lambda w: after_changes_to(Recipe.of(settings, w.domain)),
    output:
        table=plan.cache("domains/{domain}.csv"),
    log:
        plan.log("analysis/domain_{domain}"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **resources_for("in_memory"),
    params:
        **step(
            "variations.domain",
            lambda w: plan.budget_settings | {"recipe": Recipe.of(settings, w.domain)},
        ),
    shell:
        RUN_STEP


rule scan_point:
    """The error budget with one map scaled, for frozen and for recomputed weights."""
    input:
        skies=plan.skies(),
        weight_skies=plan.skies(settings.weight_sky),
        design=plan.cache("design.npz"),
        weights=plan.weights,
    output:
        table=plan.cache("scan/{y}/{factor}.csv"),
    log:
        plan.log("analysis/scan_{y}_{factor}"),
    group:
        "scans"
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **resources_for("in_memory"),
    params:
        **step(
            "variations.scan_point",
            lambda w: plan.budget_settings
            | {"varied": w.y, "factor": float(w.factor), "preserved": plan.preserved},
        ),
    shell:
        RUN_STEP


rule gather:
    """One table of all domains, or of all scan points."""
    input:
        parts=lambda w: plan.gathered(w.name),
    output:
        table=plan.table("{name}"),
    log:
        plan.log("analysis/gather_{name}"),
    wildcard_constraints:
        name="domains|scan",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **resources_for("table"),
    params:
        **step("variations.gather", {"f_sky": plan.facts.f_sky}),
    shell:
        RUN_STEP


rule ensemble_sky:
    """Draw one sky, find its weights and keep only its moments."""
    input:
        models=plan.models(RANDOM),
        fixed=plan.skies(FIXED),
        design=plan.cache("design.npz"),
        weights=[] if settings.weights_are_random else plan.weights,
        after=after_changes_to([settings.all_components[name] for name in RANDOM]),
    output:
        moments=plan.cache("ensemble/sky_{n}.npz"),
    log:
        plan.log("ensemble/sky_{n}"),
    group:
        "skies"
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **resources_for("in_memory"),
    params:
        **step(
            "ensemble_sky.moments",
            lambda w: {
                "realisation": int(w.n),
                "instrument": plan.instrument,
                "random": [Source.of(settings, name) for name in RANDOM],
                "components": plan.components,
                "weight_sky": settings.weight_sky,
            },
        ),
    shell:
        RUN_STEP


rule ensemble:
    """The ensemble form of the terms and of the budget, with Monte Carlo errors."""
    input:
        moments=[plan.cache(f"ensemble/sky_{n}.npz") for n in range(settings.realisations)],
        skies=plan.skies(),
        design=plan.cache("design.npz"),
    output:
        terms=plan.table("ensemble"),
        budget=plan.table("ensemble_budget"),
    log:
        plan.log("ensemble/average"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **resources_for("ensemble"),
    params:
        **step("ensemble.average", NAMES | plan.budget_settings),
    shell:
        RUN_STEP
