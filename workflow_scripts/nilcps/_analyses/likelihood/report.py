"""The best fit in words, for the summary and the report."""

from collections.abc import Mapping
from typing import Any

from nilcps._defaults import TRIED_BEAM_ERROR, TRIED_GAIN_ERROR
from nilcps._figures.labels import listed, with_error

_SHIFTS = {"without_templates": "shift without templates", "master_only": "with MASTER alone"}


def goodness_of_fit(run: Mapping[str, Any]) -> str:
    found = run["likelihood"]
    subject = "the data's" if "data" in run["config"] else "the forecast's"
    model = f"templates from {found['skies']} skies" if found["skies"] else "no templates"
    if run["config"]["likelihood"].get("templates") == "data":
        model = "GNILC's template" + f" and the rest from {found['skies']} skies" * (
            found["skies"] > 0
        )
    return (
        f"Best fit to {subject} {listed(found['spectra'])} from ℓ = {found['ell_min']} to "
        f"{found['ell_max']}, with {model}: χ² = {found['chi2']:.1f} for "
        f"{round(found['freedom'], 1):g} degrees of freedom (PTE = {found['probability']:.2g})."
    )


def fitted_rows(run: Mapping[str, Any]) -> list[dict[str, str]]:
    """Each parameter in words, under the headings that any of them has."""
    rows = []
    for one in run["likelihood"]["parameters"]:
        name, sigma = one["parameter"], one["sigma"]
        row = {"parameter": name, "best fit": with_error(one["best"], sigma)}
        if "prior" in one:
            row["prior"] = with_error(*one["prior"])
        if name in run["true_cosmology"]:
            row["truth"] = f"{run['true_cosmology'][name]:.4g}"
        for key, heading in _SHIFTS.items():
            if key in one:
                row[heading] = f"{one[key]:+.2f}σ"
        rows.append(row)
    headings = ["parameter", "best fit", "prior", "truth", *_SHIFTS.values()]
    return [{h: row.get(h, "") for h in headings if any(h in one for one in rows)} for row in rows]


def summary(run: Mapping[str, Any]) -> list[str]:
    lines = []
    for row in fitted_rows(run):
        (_, name), (_, value), *more = row.items()
        remarks = "; ".join(f"{heading} {words}" for heading, words in more if words)
        lines.append(f"{name} = {value}" + (f" ({remarks})" if remarks else ""))
    lines.append(goodness_of_fit(run))
    errors = {"gain": TRIED_GAIN_ERROR, "beam": TRIED_BEAM_ERROR}
    for term, largest in run["likelihood"]["calibration"].items():
        if largest is not None:
            channel, name, shift = largest
            lines.append(
                f"An error of {100 * errors[term]:g}% in one channel's {term} moves a parameter by "
                f"up to {abs(shift):.2f}σ ({name}, from {channel})."
            )
    if held := run["likelihood"]["held"]:
        lines.append(f"Too faint to fit, and held at 1: {', '.join(held)}.")
    return lines
