# Simulated skies in batches, and the posterior that they calibrate.

SIMULATING = plan.names | {"simulation": setup.simulation, "seed": settings.seed}


rule templates:
    """The spectra in the channels of a unit of each parameter."""
    input:
        **plan.sky.for_simulation,
        after=after_changes_to(setup.simulation),
    output:
        templates=plan.cache("inference/templates.npz"),
    log:
        plan.log("inference/templates"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.in_memory(2)),
    params:
        **step(
            "inference_skies.templates",
            SIMULATING | {"parameters": list(settings.priors)},
            realisations=(0, FIDUCIAL_SKIES),
        ),
    shell:
        RUN_STEP


rule inference_skies:
    """A batch of skies from the prior, each with its own weights."""
    input:
        **plan.sky.for_simulation,
        after=after_changes_to(setup.simulation),
        designs=plan.weights.designs,
        decoupler=plan.cache("bandpowers/decoupler.npz"),
        templates=plan.cache("inference/templates.npz"),
    output:
        batch=plan.cache("inference/skies_{n}-{m}.npz"),
    log:
        plan.log("inference/skies_{n}-{m}"),
    group:
        "batches"
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.in_memory(int(w.m) - int(w.n))),
    params:
        **step(
            "inference_skies.batch",
            lambda w: SIMULATING | {"priors": settings.priors, "numbers": [int(w.n), int(w.m)]},
            realisations=lambda w: (int(w.n), int(w.m)),
        ),
    shell:
        RUN_STEP


rule fiducial_sky:
    """Every term's share of the bandpowers, on a sky at the config's own parameters."""
    input:
        **plan.sky.for_simulation,
        after=after_changes_to(setup.simulation),
        designs=plan.weights.designs,
        decoupler=plan.cache("bandpowers/decoupler.npz"),
        templates=plan.cache("inference/templates.npz") if settings.inference else [],
    output:
        batch=plan.cache("inference/fiducial_{n}.npz"),
    log:
        plan.log("inference/fiducial_{n}"),
    group:
        "fiducial"
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.fiducial_sky()),
    params:
        **step(
            "inference_skies.batch",
            lambda w: SIMULATING | {"priors": None, "numbers": [int(w.n)]},
            realisations=lambda w: (int(w.n), int(w.n) + 1),
        ),
    shell:
        RUN_STEP


rule observed_summary:
    """The summary of the data, or of the model's sky in a forecast."""
    input:
        measurement=plan.measurement.of(settings.observed_sky),
        weights=plan.weights.of(settings.observed_sky),
        decoupler=plan.cache("bandpowers/decoupler.npz"),
        templates=plan.cache("inference/templates.npz"),
    output:
        summary=plan.cache("inference/observed.npz"),
    log:
        plan.log("inference/observed"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.in_memory()),
    params:
        **step("inference_skies.observed", plan.names),
    shell:
        RUN_STEP


rule posterior:
    """The posterior, its calibration, and the shift that each term would cause."""
    input:
        batches=plan.measurement.batches,
        fiducial=plan.measurement.fiducial(FIDUCIAL_SKIES),
        observed=plan.cache("inference/observed.npz"),
    output:
        tables=plan.measurement.inference_tables,
        chain=plan.measurement.chain,
        verdict=plan.cache("verdicts/inference.json"),
    log:
        plan.log("inference/posterior"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.posterior()),
    params:
        **step(
            "inference.posterior",
            {
                "priors": settings.priors,
                "skies": settings.inference and settings.inference.skies,
                "bins": len(setup.edges) - 1,
                "components": setup.components,
                "tensors": setup.tensors,
            },
        ),
    shell:
        RUN_STEP
