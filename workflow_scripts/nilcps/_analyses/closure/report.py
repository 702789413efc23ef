"""The closure in words, for the summary and the report."""

from collections.abc import Mapping
from typing import Any


def summary(run: Mapping[str, Any]) -> list[str]:
    closure = run["closure"]
    return [
        f"Closure: analytic equals direct to {closure['error']:.1e} "
        f"(tolerance {closure['tolerance']:g}; worst at {closure['where']})."
    ]
