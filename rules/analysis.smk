# What the config can ask for besides: cross-spectra, matrices, ensembles, scans and other forms.

TRACER_COMPONENTS = [
    settings.component_called(tracer.name) for tracer in settings.cross_maps if tracer.map is None
]


rule cross_spectra:
    """The three terms of each ILC map times each other map."""
    input:
        legs=[path for y in setup.components for path in plan.terms.legs(y)],
        tracer_skies=plan.sky.components(TRACER_COMPONENTS),
        parts=plan.terms.parts,
        after=[*after_changes_to(settings.cross_maps), *plan.behind_legs(*setup.components)],
    output:
        table=plan.table("cross"),
    log:
        plan.log("analysis/cross"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.cross()),
    params:
        **step(
            "cross.table",
            NAMES
            | {
                "tracers": settings.cross_maps,
                "observing": setup.observings[settings.groups[0]].with_only(False, False),
            },
        ),
    shell:
        RUN_STEP


rule coupling:
    """The matrices that take the spectrum of (y, z) to its MASTER term."""
    input:
        first=lambda w: plan.sky.components([w.y]),
        second=lambda w: plan.sky.components([w.z]),
        weights=plan.weights.of(),
        decoupler=plan.measurement.decoupler,
    output:
        coupling=plan.result("coupling/{y}-{z}.npz"),
    log:
        plan.log("analysis/coupling_{y}-{z}"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.coupling(w.y, w.z)),
    params:
        **step("coupling.matrices", plan.names | {"instruments": setup.instruments}),
    shell:
        RUN_STEP


rule form_table:
    """The printed equation, the four-point form or binned bispectra, as a table."""
    input:
        summed=[
            plan.cache(f"forms/{{form}}/{y}-{z}.npz")
            for y, z in product(setup.components, repeat=2)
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
        **needs(lambda w: costs.table()),
    params:
        **step("forms.table", lambda w: {"name": w.form}),
    shell:
        RUN_STEP


rule domain:
    """The error budget of this sky with one ILC domain."""
    input:
        skies=plan.sky.components(),
        weight_skies=plan.sky.for_weights(),
        after=lambda w: after_changes_to(setup.recipes_for(w.domain)),
    output:
        table=plan.cache("domains/{domain}.csv"),
    log:
        plan.log("analysis/domain_{domain}"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.in_memory()),
    params:
        **step("variations.table", lambda w: plan.variation_settings(setup.recipes_for(w.domain))),
    shell:
        RUN_STEP


rule scan_point:
    """The error budget with one map scaled, for frozen and for recomputed weights."""
    input:
        skies=plan.sky.components(),
        weight_skies=plan.sky.for_weights(is_scan=True),
        frozen=plan.weights.of(),
        after=after_changes_to(setup.recipes),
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
        **needs(lambda w: costs.in_memory(2)),
    params:
        **step(
            "variations.table",
            lambda w: plan.variation_settings(setup.recipes, (w.y, float(w.factor))),
        ),
    shell:
        RUN_STEP


rule gather:
    """One table of all domains, deprojections or scan points."""
    input:
        parts=lambda w: plan.results.gathered(w.name),
    output:
        table=plan.table("{name}"),
    log:
        plan.log("analysis/gather_{name}"),
    wildcard_constraints:
        name="domains|deprojections|scan",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.table()),
    params:
        **step(
            "variations.gather",
            lambda w: {"f_sky": None if w.name == "deprojections" else setup.facts.f_sky},
        ),
    shell:
        RUN_STEP


rule ensemble_sky:
    """Draw one sky, find its weights and keep only its moments and bandpowers."""
    input:
        **plan.sky.for_simulation,
        after=after_changes_to(setup.simulation),
        designs=plan.weights.designs,
        weights=lambda w: plan.weights.of() if w.kind == "frozen" else [],
        decoupler=plan.measurement.decoupler,
    output:
        moments=plan.cache("ensemble/{kind}_{n}.npz"),
    log:
        plan.log("ensemble/{kind}_{n}"),
    wildcard_constraints:
        kind="sky|frozen",
    group:
        "skies"
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.in_memory()),
    params:
        **step(
            "ensemble_sky.moments",
            lambda w: plan.names | {"realisation": int(w.n), "simulation": setup.simulation},
            realisations=lambda w: (int(w.n), int(w.n) + 1),
        ),
    shell:
        RUN_STEP


rule ensemble:
    """The ensemble form of the terms and of the budget, with Monte Carlo errors."""
    input:
        moments=plan.measurement.moments,
        skies=plan.sky.components(),
        designs=plan.weights.designs,
    output:
        tables=[plan.table("ensemble"), plan.table("ensemble_budget")],
    log:
        plan.log("ensemble/average"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.ensemble()),
    params:
        **step("ensemble.average", NAMES | plan.budget_settings),
    shell:
        RUN_STEP
