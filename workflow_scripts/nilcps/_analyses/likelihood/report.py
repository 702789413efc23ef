"""The best fit in words, for the summary and the report."""

from collections.abc import Mapping
from typing import Any

from nilcps._defaults import TRIED_BEAM_ERROR, TRIED_GAIN_ERROR
from nilcps._figures.labels import listed, with_error

_SHIFTS = {"without_templates": "shift without templates", "master_only": "with MASTER alone"}


def goodness_of_fit(run: Mapping[str, Any]) -> str:
    fit = run["likelihood"]
    subject = "the data's" if "data" in run["config"] else "the forecast's"
    model = f"templates from {fit['skies']} simulations" if fit["skies"] else "no templates"
    if run["config"]["likelihood"].get("templates") == "data":
        model = "GNILC's template" + f" and the rest from {fit['skies']} simulations" * (
            fit["skies"] > 0
        )
    return (
        f"Best fit to {subject} {listed(fit['spectra'])} from ℓ = {fit['ell_min']} to "
        f"{fit['ell_max']}, with {model}: χ² = {fit['chi2']:.1f} for "
        f"{round(fit['freedom'], 1):g} degrees of freedom (PTE = {fit['probability']:.2g}). "
        f"The covariance is: {fit['covariance']}."
    )


def fitted_rows(run: Mapping[str, Any]) -> list[dict[str, str]]:
    """Each parameter in words, under the headings that any of them has."""
    rows = []
    for parameter in run["likelihood"]["parameters"]:
        name, sigma = parameter["parameter"], parameter["sigma"]
        row = {"parameter": name, "best fit": with_error(parameter["best"], sigma)}
        if "prior" in parameter:
            row["prior"] = with_error(*parameter["prior"])
        if name in run["true_cosmology"]:
            row["truth"] = f"{run['true_cosmology'][name]:.4g}"
        for key, heading in _SHIFTS.items():
            if key in parameter:
                row[heading] = f"{parameter[key]:+.2f}σ"
        rows.append(row)
    headings = ["parameter", "best fit", "prior", "truth", *_SHIFTS.values()]
    return [{h: row.get(h, "") for h in headings if any(h in row for row in rows)} for row in rows]


def summary(run: Mapping[str, Any]) -> list[str]:
    lines = []
    for row in fitted_rows(run):
        (_, name), (_, value), *more = row.items()
        remarks = "; ".join(f"{heading} {words}" for heading, words in more if words)
        lines.append(f"{name} = {value}" + (f" ({remarks})" if remarks else ""))
    amplitude = run["likelihood"].get("amplitude")
    combination = f"σ₈ (Ω_m / B)^0.40 h^−0.21 = {with_error(*amplitude)}. " if amplitude else ""
    lines.append(combination + goodness_of_fit(run))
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
