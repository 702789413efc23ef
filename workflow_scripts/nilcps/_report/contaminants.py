"""The contaminants of a cross-spectrum or a stack in words."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any


def largest_contaminants(
    subject: str, maps: Sequence[Mapping[str, Any]], noise: Collection[str]
) -> list[str]:
    """One line for the maps whose signal the model shows, or none."""
    parts = []
    for of_map in maps:
        rows = [row for row in of_map["contaminants"] if row["y"] not in noise]
        if rows := [row for row in rows if row["share"] is not None]:
            row = max(rows, key=lambda row: abs(row["worst_sigmas"]))
            parts.append(
                f"{row['y']} in {of_map['p']} ({row['share']:+.0%} of the signal, and up to "
                f"{row['worst_sigmas']:+.1f}σ)"
            )
    line = f"On the model, the largest contaminant of {subject} is: {'; '.join(parts)}."
    return [line] * bool(parts)
