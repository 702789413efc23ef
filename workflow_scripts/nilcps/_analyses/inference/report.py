"""Its lines of the summary, which its section of the report shows too."""

from collections.abc import Mapping
from typing import Any


def summary(run: Mapping[str, Any]) -> list[str]:
    """Whether it can be trusted comes first."""
    found = run["inference"]
    subject = "The posterior" if "data" in run["config"] else "The forecast's posterior"
    verdict = "cannot be trusted: see the warnings" if found["doubts"] else "can be trusted"
    lines = [
        f"{subject} {verdict}. It was checked on {found['skies']} skies, each left out of the fit."
    ]
    for one in found["parameters"]:
        name = one["parameter"]
        value = f"= {one['mean']:.4g} ± {one['sigma']:.2g}"
        if name in found["upper_limits"]:
            value = f"< {found['upper_limits'][name]:.3g} at 95%"
        truth = f" (truth {run['truths'][name]:.4g})" if name in run["truths"] else ""
        lines.append(
            f"{name} {value}{truth}; bias {one['bias_over_sigma']:+.2f}σ, 68% coverage "
            f"{one['coverage_68']:.0%}; "
            f"MASTER alone would shift it by {one['shift_over_sigma']:+.2f}σ."
        )
    return lines
