"""The best choice in words, for the summary and the report."""

from collections.abc import Mapping
from typing import Any


def what_is_measured(measures: str) -> str:
    kind, _, name = measures.partition(" ")
    words = {"amplitude": "its amplitude", "cross": "the cross-spectrum with", "stack": "the stack"}
    return f"{words.get(kind, kind)} {name}".strip()


def summary(run: Mapping[str, Any]) -> list[str]:
    lines = []
    for best in run["deprojections"]["best"]:
        measured = what_is_measured(best["measures"])
        bias = f"a bias of {'at least ' * (best['sky'] == 'data')}{best['bias']:.2g}"
        if best["sky"] == "data" and not best["bias"]:
            bias = "no bias that another ILC reveals"
        lines.append(
            f"On the {best['sky']}, {best['p']} gives {measured} best with {best['deproject']} "
            f"deprojected: σ = {best['sigma']:.2g}, and {bias}."
        )
    return lines
