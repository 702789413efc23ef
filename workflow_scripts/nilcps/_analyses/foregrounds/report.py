"""GNILC's share of the residual in words, for the summary and the report."""

from collections.abc import Mapping
from typing import Any


def summary(run: Mapping[str, Any]) -> list[str]:
    lines = [
        f"On the model, GNILC's template holds {share['share']:.0%} ± {share['error']:.0%} of the "
        f"foregrounds in {p}, and from {share['least']:.0%} to {share['most']:.0%} in single bins."
        for p, share in run["foregrounds"]["shares"].items()
    ]
    return lines or [
        "GNILC's template is only a part of the residual. To learn what share, give a model with "
        "foregrounds and all of foregrounds.nuisance."
    ]
