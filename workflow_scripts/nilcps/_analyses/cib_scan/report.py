"""The CIB's index in words, for the summary and the report."""

from collections.abc import Mapping
from typing import Any

from nilcps._figures.labels import listed, with_error


def summary(run: Mapping[str, Any]) -> list[str]:
    scan = run["cib_scan"]
    fits = [
        f"{with_error(fit['beta'], fit['error'])} in the {sky}" for sky, fit in scan["fits"].items()
    ]
    last, (lowest, highest) = list(scan["fits"].values())[-1], scan["deprojected"]
    lines = [
        f"The CIB that follows {scan['tracer']} has an index of {listed(fits[::-1])}, at "
        f"{run['config']['cib_scan']['temperature_k']:g} K. The fit has χ² = {last['chi2']:.0f} "
        f"for {last['dof']} degrees of freedom."
    ]
    if lowest == highest:
        return [
            *lines,
            f"The bins agree (PTE = {last['pte']:.2g}), so cib_scan stands for that index.",
        ]
    return [
        *lines,
        f"The bins differ (PTE = {last['pte']:.1g}), so cib_scan stands for an index from "
        f"{lowest:.2f} to {highest:.2f}, by scale.",
    ]
