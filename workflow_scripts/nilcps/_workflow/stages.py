"""What the progress display needs to know of a run. Snakemake tells its loggers only the rules."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

STAGES = {
    "sky": ("history", "model", "tensor_model", "theory_model", "component", "channel_maps"),
    "weights": ("design", "pyilc", "weights"),
    "propagation": (
        "summed_legs", "leg", "direct", "data_direct", "ilc_maps", "data_maps", "band_limit",
    ),
    "terms": ("term", "block", "tensors", "form"),
    "more skies": ("ensemble_sky", "fiducial_sky"),
    "ensemble": ("ensemble", "ensemble_bandpowers"),
    "bandpowers": ("decoupler", "model_bandpowers", "data_bandpowers", "bandpowers"),
    "foregrounds": ("gnilc_design", "gnilc", "foreground_maps", "foreground_tables"),
    "inference": ("templates", "inference_skies", "observed_summary", "posterior"),
    "likelihood": ("likelihood", "miscalibration", "fit"),
    "tables": (),
    "report": (
        "figure", "input_maps_figure", "spectra_figure", "weights_figure", "posterior_figure",
        "clean_map_figure", "foreground_figure", "summarise", "all",
    ),
}  # fmt: skip


def stage_of(rule: str) -> str:
    return next((stage for stage, rules in STAGES.items() if rule in rules), "tables")


@dataclass
class Current:
    summary: Path | None = None
    is_whole_run: Callable[[], bool] = bool
    """Whether the summary is among the targets, once the jobs are known."""
    seconds: dict[str, float] = field(default_factory=dict)
    """A guess at the mean time of a job of each rule. Only their ratios matter."""


CURRENT = Current()
