# The mode-coupling workspace, and the bandpowers of the model and of the data.

from nilcps._analyses.bandpowers.plan import BandpowerAnalysis

bandpowers = plan.of(BandpowerAnalysis)


rule decoupler:
    """The analysis mask, and the matrices that undo its mode coupling."""
    input:
        after=after_changes_to(setup.workspace_settings),
    output:
        **bandpowers.files("analysis_mask"),
        workspace=plan.mask_workspace,
    log:
        plan.log("bandpowers/decoupler"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.workspace()),
    params:
        **step("workspace.workspace", {"settings": setup.workspace_settings, "edges": setup.edges}),
    shell:
        RUN_STEP


if plan.mask_workspace != plan.workspace:

    rule windows:
        """The same, with what the weights pass of a signal that the channels do not share."""
        input:
            masks=plan.mask_workspace,
            weights=plan.weights.of(OBSERVED),
        output:
            workspace=plan.workspace,
        log:
            plan.log("bandpowers/windows"),
        conda:
            ENVIRONMENT
        threads: THREADS
        resources:
            **needs(lambda w: costs.windows()),
        params:
            **step("workspace.with_weights"),
        shell:
            RUN_STEP


rule model_bandpowers:
    """The model's bandpowers, with their covariance, and by pair of components."""
    input:
        parts=plan.propagation.parts,
        signals=plan.sky.components(bandpowers.whole_signals),
        weights=plan.weights.of(),
        workspace=plan.workspace,
    output:
        model=bandpowers.measurement("model"),
        model_corrections=bandpowers.corrections("model"),
        by_component=bandpowers.by_component,
    log:
        plan.log("bandpowers/model"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.bandpowers_and_corrections("model")),
    params:
        **step("bandpowers.model", bandpowers.model_settings),
    shell:
        RUN_STEP


rule data_bandpowers:
    """The data's bandpowers, their covariance and their null tests."""
    input:
        parts=plan.propagation.ilc("data"),
        weights=plan.weights.of("data"),
        workspace=plan.workspace,
    output:
        data=bandpowers.measurement("data"),
        data_corrections=bandpowers.corrections("data"),
    log:
        plan.log("bandpowers/data"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.bandpowers_and_corrections("data")),
    params:
        **step("bandpowers.data", {"jackknifed": setup.jackknifed("data")}),
    shell:
        RUN_STEP


rule bandpowers:
    """The best covariance, the tables, the SACC file, and the tests of the data against the model."""
    input:
        model=bandpowers.measurement("model"),
        by_component=bandpowers.by_component,
        correlations=plan.propagation.correlations,
        data=bandpowers.measurement("data"),
        corrections=bandpowers.corrections("model", "data"),
        model_weights=bandpowers.weights_for_halos("model"),
        data_weights=bandpowers.weights_for_halos("data"),
        workspace=plan.workspace,
        scalar=[plan.sky.scalar] * bool(bandpowers.cmb_maps),
        tensor=plan.sky.tensor(bandpowers.needs_tensor),
        ensemble=plan.due("spectra/ensemble_covariance.npz"),
        crossed=plan.due("cache/sacc_entries.npz"),
    output:
        **bandpowers.files("bandpowers", "bandpower_budget", "mask_effect", "null_test"),
        **bandpowers.files("bandpower_signal_cross", "non_gaussian"),
        **bandpowers.files("equivalent_r", "theory", "theory_bandpowers", "sacc", "record"),
    log:
        plan.log("bandpowers/tables"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: bandpowers.cost()),
    params:
        **step("bandpowers.tables", {"settings": bandpowers.settings}),
    shell:
        RUN_STEP


rule clean_map_figure:
    """The ILC maps of the data, or of the model in a forecast."""
    input:
        alm=plan.propagation.ilc(OBSERVED),
        window=plan.workspace,
    output:
        figure=in_report("clean_map"),
    log:
        plan.log("figures/clean_map"),
    group:
        "figures"
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.clean_map()),
    params:
        **step("maps.map_figures.ilc_maps", {"style": plan.style, "dataset": OBSERVED}),
        caption=lambda w: plan.figures["clean_map"].caption,
    shell:
        RUN_STEP
