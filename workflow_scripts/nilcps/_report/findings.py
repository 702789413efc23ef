"""The findings of a run, in a few lines."""

from collections.abc import Mapping
from typing import Any


def findings(run: Mapping[str, Any]) -> list[str]:
    """The verdict on the closure comes first."""
    closure, config = run["closure"], run["config"]
    lines = [
        f"Closure: analytic equals direct to {closure['error']:.1e} "
        f"(tolerance {closure['tolerance']:g}; worst at {closure['where']})."
    ]
    if run["f_sky"] is not None:
        lines.append(f"The sky is masked: spectra are pseudo-C_ℓ, with f_sky = {run['f_sky']:.4f}.")
    for p, error in run["master_error"].items():
        lines.append(
            f"MASTER alone would miss the {p} map's spectrum by up to {error['total']:.2%} in an "
            f"ℓ-bin, and its contaminants' power by {error['contaminants']:.2%}."
        )
    change = run["band_limit_change"]
    line = f"Band-limiting the weights changes an ILC map by up to {change:.1e} rms in an ℓ-bin."
    if change > config["weights"]["warn_above"]:
        line = f"Warning: {line} Raise weights.lmax or lower weights.tolerance."
    lines.append(line)
    if "binning_error" in run:
        lines.append(
            f"Bispectra in bins of {config['terms']['bispectrum_bin_width']} would change a "
            f"spectrum by up to {run['binning_error']:.1e} of the map's power."
        )
    return lines + run["notes"]
