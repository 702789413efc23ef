# A likelihood for the parameters of the CMB or of a y map, and its best fit.

from nilcps._analyses.likelihood.plan import CAMB_THREADS, LikelihoodAnalysis

likelihood = plan.of(LikelihoodAnalysis)


rule likelihood:
    """The observed bandpowers with their windows, templates and covariance."""
    input:
        **likelihood.simulations,
        **likelihood.spectra,
        measurement=bandpowers.measurement(OBSERVED),
        shared=bandpowers.paths("non_gaussian"),
        weights=plan.weights.of(OBSERVED),
        workspace=plan.workspace,
    output:
        **likelihood.files("likelihood", "templates"),
    log:
        plan.log("likelihood/likelihood"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: likelihood.cost()),
    params:
        **step("likelihood.assemble", likelihood.assembly_settings),
    shell:
        RUN_STEP


rule miscalibration:
    """The bandpowers with one channel's gain or beam a little wrong, and the ILC solved again."""
    input:
        components=lambda w: plan.sky.components(dataset=likelihood.miscalibrations[w.name].dataset),
        ilc=plan.weights.designs,
        frozen=lambda w: likelihood.frozen_weights(w.name),
        workspace=plan.workspace,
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
        **needs(lambda w: likelihood.miscalibration_cost(w.name)),
    params:
        **step("likelihood.miscalibrated", lambda w: {"error": likelihood.miscalibrations[w.name]}),
    shell:
        RUN_STEP


rule fit:
    """The best fit, the shift that each term would cause, and Cobaya's input."""
    input:
        **likelihood.simulations,
        **likelihood.files("likelihood"),
        fiducial=likelihood.fiducial,
        miscalibrated=likelihood.miscalibrated,
    output:
        **likelihood.files("fit", "covariance", "best_fit", "shifts", "cobaya", "record"),
    log:
        plan.log("likelihood/fit"),
    conda:
        ENVIRONMENT
    threads: 1 if likelihood.halos else CAMB_THREADS
    resources:
        **needs(lambda w: likelihood.fit_cost()),
    params:
        **step("likelihood.fit", likelihood.fit_settings, reads=camb_read),
    shell:
        RUN_STEP
