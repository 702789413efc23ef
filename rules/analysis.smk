# What the config can ask for besides: cross-spectra, matrices, ensembles, scans and other forms.

TRACER_COMPONENTS = [
    settings.component_called(tracer.name) for tracer in settings.cross_maps if tracer.map is None
]


rule cross_spectra:
    """The three terms of each ILC map times each other map."""
    input:
        legs=[path for y in plan.components for path in plan.legs(y)],
        tracer_skies=plan.skies(TRACER_COMPONENTS),
        parts=plan.parts,
        after=[*after_changes_to(settings.cross_maps), *plan.behind_legs(*plan.components)],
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
                "instrument": setup.instruments[settings.groups[0]],
            },
        ),
    shell:
        RUN_STEP


rule coupling:
    """The matrices that take the spectrum of (y, z) to its MASTER term."""
    input:
        first=lambda w: plan.skies([w.y]),
        second=lambda w: plan.skies([w.z]),
        weights=plan.weights(),
        decoupler=plan.decoupler,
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
        **needs(lambda w: costs.table()),
    params:
        **step("forms.table", lambda w: {"name": w.form}),
    shell:
        RUN_STEP


rule domain:
    """The error budget of this sky with one ILC domain."""
    input:
        skies=plan.skies(),
        weight_skies=plan.weight_skies(),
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
        **step(
            "variations.domain",
            lambda w: plan.budget_settings | {"recipes": setup.recipes_for(w.domain)},
        ),
    shell:
        RUN_STEP


rule deprojection:
    """The terms in bandpowers, with one set of responses deprojected."""
    input:
        skies=plan.skies(),
        weight_skies=plan.weight_skies(),
        decoupler=plan.decoupler,
        after=after_changes_to(setup.recipes),
    output:
        table=plan.cache("deprojections/{n}.csv"),
    log:
        plan.log("analysis/deprojection_{n}"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.in_memory()),
    params:
        **step(
            "deprojections.table",
            lambda w: plan.names | {"recipes": setup.recipes_deprojecting(int(w.n))},
        ),
    shell:
        RUN_STEP


rule scan_point:
    """The error budget with one map scaled, for frozen and for recomputed weights."""
    input:
        skies=plan.skies(),
        weight_skies=plan.weight_skies(),
        designs=plan.designs,
        weights=plan.weights(),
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
            "variations.scan_point",
            lambda w: plan.budget_settings | {"varied": w.y, "factor": float(w.factor)},
        ),
    shell:
        RUN_STEP


rule gather:
    """One table of all domains, deprojections or scan points."""
    input:
        parts=lambda w: plan.gathered(w.name),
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
        **plan.simulation_inputs,
        after=after_changes_to(setup.simulation),
        designs=plan.designs,
        weights=[] if settings.weights_are_random else plan.weights(),
        decoupler=plan.decoupler,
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
        **needs(lambda w: costs.in_memory()),
    params:
        **step(
            "ensemble_sky.moments",
            lambda w: plan.names
            | {
                "realisation": int(w.n),
                "simulation": setup.simulation,
                "tolerate_singular": setup.tolerates_singular("model"),
            },
            realisations=lambda w: (int(w.n), int(w.n) + 1),
        ),
    shell:
        RUN_STEP


rule ensemble:
    """The ensemble form of the terms and of the budget, with Monte Carlo errors."""
    input:
        moments=plan.moments,
        skies=plan.skies(),
        designs=plan.designs,
    output:
        terms=plan.table("ensemble"),
        budget=plan.table("ensemble_budget"),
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
