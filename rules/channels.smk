# What each channel gives to the ILC maps, and how well their constraints hold.

from nilcps._analyses.channels.plan import ChannelAnalysis

of_channels = plan.of(ChannelAnalysis)


rule responses:
    """The mean weights and the responses by ℓ, and the file beside each map."""
    input:
        weights=plan.weights.of(OBSERVED),
        ilc=plan.weights.designs,
        window=plan.workspace,
    output:
        **of_channels.files("mean_weights", "responses", "beams"),
    log:
        plan.log("analysis/responses"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: of_channels.cost()),
    params:
        **step("channels.tables", lambda w: {"settings": of_channels.settings}),
    shell:
        RUN_STEP


rule channel_sets_figure:
    """Which channels serve where."""
    input:
        ilc=plan.weights.designs,
    output:
        figure=in_report("channel_sets"),
    log:
        plan.log("figures/channel_sets"),
    group:
        "figures"
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.channel_sets_figure()),
    params:
        **step("channels.map_figures.channel_sets", {"style": plan.style}),
        caption=lambda w: plan.figures["channel_sets"].caption,
    shell:
        RUN_STEP
