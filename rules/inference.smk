# Simulations in batches, and the posterior that they calibrate.

from nilcps._analyses.inference.plan import InferenceAnalysis
from nilcps._defaults import FIDUCIAL_SIMULATIONS

inference = plan.of(InferenceAnalysis)
SIMULATION = {"simulation": setup.simulation}


rule templates:
    """The spectra in the channels of a unit of each parameter."""
    input:
        **plan.sky.for_simulation,
        after=after_changes_to(setup.simulation),
    output:
        templates=inference.templates,
    log:
        plan.log("inference/templates"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: inference.batch_cost(2)),
    params:
        **step(
            "inference.templates",
            SIMULATION
            | {"layout": layout, "parameters": list(inference.priors), "halos": inference.halos},
            realisations=(0, FIDUCIAL_SIMULATIONS),
        ),
    shell:
        RUN_STEP


rule inference_skies:
    """A batch of simulations from the prior, each with its own weights."""
    input:
        **plan.sky.for_simulation,
        after=after_changes_to(setup.simulation),
        ilc=plan.weights.designs,
        workspace=plan.workspace,
        templates=inference.templates,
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
        **needs(lambda w: inference.batch_cost(int(w.m) - int(w.n))),
    params:
        **step(
            "inference.batch",
            lambda w: SIMULATION
            | {"halos": inference.halos}
            | {"priors": inference.priors, "seed": settings.seed, "numbers": [int(w.n), int(w.m)]},
            realisations=lambda w: (int(w.n), int(w.m)),
        ),
    shell:
        RUN_STEP


rule fiducial_sky:
    """Every term's share of the bandpowers, in a simulation at the config's own parameters."""
    input:
        **plan.sky.for_simulation,
        after=after_changes_to(setup.simulation),
        ilc=plan.weights.designs,
        workspace=plan.workspace,
        templates=inference.templates,
    output:
        fiducial=plan.cache("inference/fiducial_{n}.npz"),
    log:
        plan.log("inference/fiducial_{n}"),
    group:
        "fiducial"
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: inference.fiducial_cost()),
    params:
        **step(
            "inference.fiducial",
            lambda w: SIMULATION | {"number": int(w.n)},
            realisations=lambda w: (int(w.n), int(w.n) + 1),
        ),
    shell:
        RUN_STEP


rule observed_summary:
    """The summary of the data, or of the model in a forecast."""
    input:
        measurement=bandpowers.measurement(OBSERVED),
        weights=plan.weights.of(OBSERVED),
        workspace=plan.workspace,
        templates=inference.templates,
    output:
        summary=plan.cache("inference/observed.npz"),
    log:
        plan.log("inference/observed"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.whole_ilc()),
    params:
        **step("inference.observed"),
    shell:
        RUN_STEP


rule posterior:
    """The posterior, its calibration, and the shift that each term would cause."""
    input:
        batches=inference.batches,
        fiducial=inference.fiducial(FIDUCIAL_SIMULATIONS),
        observed=plan.cache("inference/observed.npz"),
    output:
        **inference.files("posterior", "calibration", "left_out", "shifts", "record"),
        **inference.files("samples", "paramnames", "ranges"),
    log:
        plan.log("inference/posterior"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: inference.cost()),
    params:
        **step("inference.posterior", inference.settings),
    shell:
        RUN_STEP


rule posterior_figure:
    """The corner figure."""
    input:
        **inference.files("samples", "ranges"),
    output:
        figure=in_report("posterior"),
    log:
        plan.log("figures/posterior"),
    group:
        "figures"
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.figure()),
    params:
        **step("inference.figures.posterior", {"style": plan.style, "truths": inference.truths}),
        caption=lambda w: plan.figures["posterior"].caption,
    shell:
        RUN_STEP
