"""The best choice in words, for the summary and the report."""

from collections.abc import Mapping
from typing import Any


def summary(run: Mapping[str, Any]) -> list[str]:
    lines = []
    for one in run["deprojections"]["best"]:
        measured = "r" if one["measures"] == "r" else "its amplitude"
        bias = f"a bias of {'at least ' * (one['sky'] == 'data')}{one['bias']:.2g}"
        if one["sky"] == "data" and not one["bias"]:
            bias = "no bias that another choice reveals"
        lines.append(
            f"On the {one['sky']}, {one['p']} gives {measured} best with {one['deproject']} "
            f"deprojected: σ = {one['sigma']:.2g}, and {bias}."
        )
    return lines
