# The ILC maps of each split and of each component, and the mask that they carry.

from nilcps._analyses.output_maps.plan import OutputMapAnalysis

output_maps = plan.of(OutputMapAnalysis)


rule split_maps:
    """The model's ILC maps of each split."""
    input:
        parts=plan.propagation.parts,
    output:
        maps=output_maps.paths("model_splits"),
    log:
        plan.log("output_maps/model_splits"),
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        **needs(lambda w: output_maps.cost("model", settings.splits)),
    params:
        **step("output_maps.splits", lambda w: output_maps.settings() | {"count": settings.splits}),
    shell:
        RUN_STEP


use rule split_maps as data_split_maps with:
    input:
        parts=plan.propagation.ilc("data"),
    output:
        maps=output_maps.paths("data_splits"),
    log:
        plan.log("output_maps/data_splits"),
    resources:
        **needs(lambda w: output_maps.cost("data", settings.splits)),


use rule split_maps as component_maps with:
    output:
        maps=output_maps.paths("components"),
    log:
        plan.log("output_maps/components"),
    resources:
        **needs(lambda w: output_maps.cost("model", costs.component_count)),
    params:
        **step("output_maps.components", lambda w: output_maps.settings()),


rule input_mask:
    """The mask that multiplies the ILC maps already, in their pixels."""
    input:
        after=after_changes_to(settings.mask, settings.output_maps),
    output:
        **output_maps.files("input_mask"),
    log:
        plan.log("output_maps/input_mask"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: costs.mask_map()),
    params:
        **step("output_maps.input_mask", lambda w: output_maps.mask_settings()),
    shell:
        RUN_STEP
