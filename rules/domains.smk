# The needlet, harmonic and pixel ILCs of the model.

from nilcps._analyses.domains.plan import DomainAnalysis

domains = plan.of(DomainAnalysis)


rule domain:
    """The error budget of the model with one ILC domain."""
    input:
        components=plan.sky.components(),
        weight_components=plan.sky.for_weights(),
        fitted_index=plan.fitted_index(setup.ilc_settings),
        after=lambda w: after_changes_to(setup.ilc_settings_for(w.domain)),
    output:
        part=plan.cache("domains/{domain}.csv"),
    log:
        plan.log("analysis/domain_{domain}"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.whole_ilc()),
    params:
        **step("domains.budget", lambda w: domains.settings(w.domain)),
    shell:
        RUN_STEP
