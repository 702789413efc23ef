# A likelihood for the CMB's parameters, and its best fit. Its skies are those of an ensemble, and
# the inference's fiducial ones.

MODELLING = plan.names | {"modelling": setup.modelling}
MISCALIBRATIONS = miscalibrations(setup)


rule likelihood:
    """The observed bandpowers with their windows, templates and covariance."""
    input:
        measurement=plan.measurement.of(settings.observed_sky),
        skies=plan.measurement.template_skies,
        template=plan.methods.fitted_template,
        weights=plan.weights.of(settings.observed_sky),
        decoupler=plan.cache("bandpowers/decoupler.npz"),
        scalar=plan.sky.theory(True),
        tensor=plan.sky.tensor(settings.cosmology.r > 0),
    output:
        likelihood=plan.result("likelihood/likelihood.npz"),
        templates=plan.result("likelihood/templates.csv"),
    log:
        plan.log("likelihood/likelihood"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.likelihood()),
    params:
        **step("likelihood.assemble", MODELLING),
    shell:
        RUN_STEP


rule miscalibration:
    """The bandpowers with one channel's gain or beam a little wrong, and the ILC solved again."""
    input:
        skies=lambda w: plan.sky.components(sky=MISCALIBRATIONS[w.name].sky),
        designs=plan.weights.designs,
        weights=lambda w: plan.frozen_weights(MISCALIBRATIONS[w.name].sky),
        decoupler=plan.measurement.decoupler,
    output:
        bandpowers=plan.cache("likelihood/miscalibrated/{name}.npz"),
    log:
        plan.log("likelihood/miscalibrated/{name}"),
    group:
        "miscalibrations"
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.miscalibration(MISCALIBRATIONS[w.name].sky)),
    params:
        **step(
            "miscalibration.bandpowers", lambda w: plan.names | {"error": MISCALIBRATIONS[w.name]}
        ),
    shell:
        RUN_STEP


rule fit:
    """The best fit, the shift that each term would cause, and Cobaya's input."""
    input:
        likelihood=plan.result("likelihood/likelihood.npz"),
        skies=plan.measurement.template_skies,
        template=plan.methods.fitted_template,
        fiducial=plan.measurement.fiducial(plan.requests.term_skies),
        miscalibrated=[plan.cache(f"likelihood/miscalibrated/{n}.npz") for n in MISCALIBRATIONS],
    output:
        tables=plan.measurement.fit_tables,
        cobaya=plan.result("likelihood/cobaya.yaml"),
        verdict=plan.cache("verdicts/likelihood.json"),
    log:
        plan.log("likelihood/fit"),
    conda:
        ENVIRONMENT
    threads: costs.camb_threads
    resources:
        **needs(lambda w: costs.fit()),
    params:
        **step(
            "fit.fit",
            MODELLING
            | {
                "fitting": Fitting.of(settings),
                "assumed": assumptions(setup),
                "folder": str(Path(settings.output_dir).resolve()),
            },
            reads=camb_read,
        ),
    shell:
        RUN_STEP
