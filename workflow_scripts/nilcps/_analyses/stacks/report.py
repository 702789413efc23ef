"""The stacks in words, for the summary and the report."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nilcps._figures.labels import listed, map_unit, with_error
from nilcps._report.contaminants import largest_contaminants


def unit_of(run: Mapping[str, Any], p: str) -> str:
    return f"{map_unit(run['units'][p])[1]} arcmin²".strip()


def value_of(run: Mapping[str, Any], of_map: Mapping[str, Any], at: int) -> str:
    factor, _ = map_unit(run["units"][of_map["p"]])
    value, error = (factor * of_map[key][at] for key in ("value", "error"))
    return with_error(value, error) if error > 0 else f"{value:.3g}"


def objects_line(stack: Mapping[str, Any]) -> str:
    kept = stack["maps"][0]["objects"]
    left_out = {
        "by select": stack["listed"] - stack["selected"],
        "for an empty cell or no weight": stack["selected"] - stack["complete"],
        "in filled holes": stack["complete"] - stack["unfilled"],
        "outside the kept sky": stack["unfilled"] - kept[0],
        "more at the largest radius": kept[0] - kept[-1],
    }
    reasons = [f"{count:,} {reason}" for reason, count in left_out.items() if count]
    return (
        f"The stack {stack['name']} reads {stack['reading']}. It has {kept[0]:,} of "
        f"{stack['listed']:,} objects{', and leaves out ' * bool(reasons)}{listed(reasons)}."
    )


def lines_of(run: Mapping[str, Any], stack: Mapping[str, Any]) -> list[str]:
    maps = stack["maps"]
    ratios = np.array([np.abs(m["value"]) / np.maximum(m["error"], 1e-300) for m in maps])
    best = int(ratios.max(axis=0).argmax())
    values = [f"{value_of(run, m, best)} {unit_of(run, m['p'])} in {m['p']}" for m in maps]
    chances = [f"{m['null']['pte']:.2g} in {m['p']}" for m in maps]
    lines = [
        objects_line(stack),
        f"On the {stack['sky']}{', with velocity weights' * stack['has_velocities']}, it is "
        f"{listed(values)}, at {maps[0]['radius_arcmin'][best]:g}′. Random positions are 0 with a "
        f"PTE of {listed(chances)}.",
    ]
    if not stack["has_a_jackknife"]:
        lines.append("It has too few objects for a jackknife, so its errors are the maps' alone.")
    return lines + largest_contaminants(f"the stack {stack['name']}", maps, run["noise"])


def summary(run: Mapping[str, Any]) -> list[str]:
    return [line for stack in run["stacks"]["stacks"] for line in lines_of(run, stack)]
