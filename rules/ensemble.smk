# The terms and the bandpowers averaged over many realisations.

from nilcps._analyses.ensemble.plan import EnsembleAnalysis

ensemble = plan.of(EnsembleAnalysis)


rule ensemble_sky:
    """Draw one realisation, find its weights and keep only its moments and bandpowers."""
    input:
        **plan.sky.for_simulation,
        after=after_changes_to(setup.simulation),
        ilc=plan.weights.designs,
        frozen=lambda w: plan.weights.of() if w.kind == "frozen" else [],
        workspace=plan.workspace,
    output:
        realisation=plan.cache("ensemble/{kind}_{n}.npz"),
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
        **needs(lambda w: costs.whole_ilc()),
    params:
        **step(
            "ensemble.realisation.draw",
            lambda w: {"number": int(w.n), "simulation": setup.simulation},
            realisations=lambda w: (int(w.n), int(w.n) + 1),
        ),
    shell:
        RUN_STEP


rule ensemble:
    """The ensemble form of the terms and of the budget, with Monte Carlo errors."""
    input:
        moments=ensemble.members,
        spectra=plan.sky.components(),
        ilc=plan.weights.designs,
    output:
        **ensemble.files("ensemble", "ensemble_budget"),
    log:
        plan.log("ensemble/average"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: ensemble.cost()),
    params:
        **step("ensemble.average", ensemble.settings),
    shell:
        RUN_STEP


rule ensemble_bandpowers:
    """The ensemble's mean bandpowers and their budget, and the covariance of its realisations."""
    input:
        realisations=ensemble.members,
    output:
        **ensemble.files("ensemble_bandpowers", "ensemble_bandpower_budget", "ensemble_covariance"),
    log:
        plan.log("ensemble/bandpowers"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.table()),
    params:
        **step("ensemble.bandpowers", ensemble.bandpower_settings),
    shell:
        RUN_STEP
