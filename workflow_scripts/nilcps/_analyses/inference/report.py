"""The posterior in words, for the summary and the report."""

from collections.abc import Mapping
from typing import Any


def summary(run: Mapping[str, Any]) -> list[str]:
    """The parameters, and last whether to trust them."""
    inference, lines = run["inference"], []
    for row in inference["parameters"]:
        name = row["parameter"]
        value = f"= {row['mean']:.4g} ± {row['sigma']:.2g}"
        if name in inference["upper_limits"]:
            value = f"< {inference['upper_limits'][name]:.3g} at 95%"
        truth = f" (truth {run['truths'][name]:.4g})" if name in run["truths"] else ""
        lines.append(
            f"{name} {value}{truth}; bias {row['bias_over_sigma']:+.2f}σ, 68% coverage "
            f"{row['coverage_68']:.0%}; "
            f"MASTER alone would shift it by {row['shift_over_sigma']:+.2f}σ."
        )
    subject = "The posterior" if "data" in run["config"] else "The forecast's posterior"
    trust = "cannot be trusted: see the warnings" if inference["doubts"] else "can be trusted"
    checked = f"It was checked on {inference['skies']} simulations, each left out of the fit."
    return [*lines, f"{subject} {trust}. {checked}"]
