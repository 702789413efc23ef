# The ILC maps as files, and the tables and figures of their inputs and weights.

from nilcps._analyses.foregrounds.plan import ForegroundAnalysis
from nilcps._analyses.maps.plan import MapAnalysis

maps = plan.of(MapAnalysis)


rule ilc_maps:
    """The model's ILC maps as HEALPix files."""
    input:
        alm=plan.propagation.ilc("model"),
    output:
        maps=maps.paths("model"),
    log:
        plan.log("spectra/ilc_maps"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: costs.maps()),
    params:
        **step("maps.ilc_maps", lambda w: maps.map_settings()),
    shell:
        RUN_STEP


use rule ilc_maps as data_maps with:
    input:
        alm=plan.propagation.ilc("data"),
    output:
        maps=maps.paths("data"),
    log:
        plan.log("bandpowers/data_maps"),


rule input_spectra:
    """The spectrum of each component in each channel."""
    input:
        spectra=plan.sky.components(dataset=MAIN),
        ilc=plan.weights.designs,
    output:
        **maps.files("inputs"),
    log:
        plan.log("spectra/inputs"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.input_table() + costs.designs()),
    params:
        **step("maps.inputs", maps.input_settings),
    shell:
        RUN_STEP


rule band_limit:
    """How much the part of the weights above their band limit would change the maps."""
    input:
        components=plan.sky.components(dataset=MAIN),
        discarded=plan.weights.discarded(MAIN),
        ilc=plan.propagation.ilc(MAIN),
        separation=plan.of(ForegroundAnalysis).separation(OBSERVED),
    output:
        **maps.files("band_limit"),
    log:
        plan.log("spectra/band_limit"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: maps.band_limit_cost()),
    params:
        **step("maps.band_limit", maps.band_limit_settings),
    shell:
        RUN_STEP


rule input_maps_figure:
    """The components and the channel maps."""
    input:
        components=plan.sky.components(dataset=MAIN),
    output:
        figure=in_report("input_maps"),
    log:
        plan.log("figures/input_maps"),
    group:
        "figures"
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.map_figure()),
    params:
        **step(
            "maps.map_figures.input_maps", {"style": plan.style, "instruments": setup.instruments}
        ),
        caption=lambda w: plan.figures["input_maps"].caption,
    shell:
        RUN_STEP


rule spectra_figure:
    """The input spectra and the filters."""
    input:
        **maps.files("inputs"),
        ilc=plan.weights.designs,
    output:
        figure=in_report("spectra"),
    log:
        plan.log("figures/spectra"),
    group:
        "figures"
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.spectra_figure()),
    params:
        **step("maps.figures.input_spectra", {"style": plan.style}),
        caption=lambda w: plan.figures["spectra"].caption,
    shell:
        RUN_STEP


rule weights_figure:
    """The weights of one ILC map."""
    input:
        weights=lambda w: plan.weights.of(MAIN, layout.maps[w.p][1]),
        # Beyond a footprint, weights can be far larger, and must not set the colour scale.
        window=plan.workspace * bool(setup.metadata.partial_channels),
    output:
        figure=in_report("weights_{p}"),
    log:
        plan.log("figures/weights_{p}"),
    group:
        "figures"
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.weights_figure()),
    params:
        **step(
            "maps.map_figures.weight_maps",
            lambda w: {"style": plan.style, "label": w.p, "domain": settings.ilc.domain},
        ),
        caption=lambda w: plan.figures[f"weights_{w.p}"].caption,
    shell:
        RUN_STEP
