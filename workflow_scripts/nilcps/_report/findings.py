"""The findings of a run, in a few lines."""

from collections.abc import Mapping
from typing import Any

from nilcps._defaults import TRIED_BEAM_ERROR, TRIED_GAIN_ERROR
from nilcps._figures.labels import budget_labels, listed, with_error
from nilcps._layout import Layout
from nilcps._spectra.measurement import NULL_TESTS
from nilcps._spectra.verdicts import subject_of

TEST_NAMES = {
    "model": "Data against model",
    NULL_TESTS[0]: "Half-difference against the model's noise",
    NULL_TESTS[1]: "Half-difference × map against zero",
}
_MOST_NOTES = _MOST_FILES = 4
_SHIFTS = {"without_templates": "shift without templates", "master_only": "with MASTER alone"}


def closure_line(run: Mapping[str, Any]) -> str:
    closure = run["closure"]
    return (
        f"Closure: analytic equals direct to {closure['error']:.1e} "
        f"(tolerance {closure['tolerance']:g}; worst at {closure['where']})."
    )


def about_the_terms(run: Mapping[str, Any]) -> list[str]:
    lines = []
    if not run["components"]:
        lines.append(
            "The run has no model of the sky, so it cannot tell how much of the bandpowers is "
            "foreground. Add components for a budget."
        )
    elif run["f_sky"] is not None:
        lines.append(
            f"The sky is masked: the terms are pseudo-C_ℓ, with f_sky = {run['f_sky']:.4f}."
        )
    for p, error in run.get("master_error", {}).items():
        others = [y for y in run["components"] if y != Layout(run["fields"]).signals[p]]
        rest = (
            f", and the power of {listed(others)} by {error['contaminants']:.2%}" if others else ""
        )
        lines.append(
            f"MASTER alone would miss the {p} map's spectrum by up to {error['total']:.2%} in an "
            f"ℓ-bin{rest}."
        )
    change = run["band_limit_change"]
    lines.append(
        f"Band-limiting the weights changes an ILC map by up to {change:.1e} rms in an ℓ-bin."
    )
    if "binning_error" in run:
        lines.append(
            f"Bispectra in bins of {run['config']['terms']['bispectrum_bin_width']} would change a "
            f"spectrum by up to {run['binning_error']:.1e} of the map's power."
        )
    notes = run["notes"]
    return lines + (notes if len(notes) <= _MOST_NOTES else [" ".join(notes)])


def about_the_bandpowers(run: Mapping[str, Any]) -> list[str]:
    found, lines = run.get("bandpowers"), []
    if found is None:
        return []
    for kind, name in TEST_NAMES.items():
        # Spectra of two different maps are left to the report's table.
        tests = [
            t for t in found["tests"] if t["test"] == kind and len(set(t["of"].split(" × "))) == 1
        ]
        results = (
            f"{subject_of(t).partition(' × ')[0]} {t['chi2']:.1f} for {t['freedom']} bins "
            f"(p = {t['probability']:.2g})"
            for t in tests
        )
        if tests:
            lines.append(f"{name}, χ²: {'; '.join(results)}.")
    if found["masks"]:
        changes = (f"{one['change']:.2%} in {p}" for p, one in found["masks"].items())
        has_errors = any("errors" in one for one in run["config"]["channels"])
        cause = "The channels' errors and any masks" if has_errors else "The masks"
        lines.append(f"{cause} change the signal's bandpowers by up to {', '.join(changes)}.")
    elif run["f_sky"] is not None and run["components"]:
        lines.append(
            "What the mask does to the signal is not known: the model has no whole-sky signal."
        )
    rows = found.get("equivalent_r", [])
    labels = budget_labels(*([one[key] for one in rows] for key in ("part", "component")))
    fits = [
        one | {"label": label}
        for one, label in zip(rows, labels, strict=True)
        if one["part"] not in ("total", "signal") and one["r"]
    ]
    for p in dict.fromkeys(one["p"] for one in fits):
        own = [one for one in fits if one["p"] == p]
        parts = ", ".join(f"{one['label']} {one['r']:.1e}" for one in own)
        lines.append(f"Equivalent r in {p}, with σ(r) = {own[0]['sigma_r']:.1e}: {parts}.")
    for one in run.get("deprojections", {}).get("best", []):
        measured = "r" if one["measures"] == "r" else "its amplitude"
        bias = f"a bias of {'at least ' * (one['sky'] == 'data')}{one['bias']:.2g}"
        if one["sky"] == "data" and not one["bias"]:
            bias = "no bias that another choice reveals"
        lines.append(
            f"On the {one['sky']}, {one['p']} gives {measured} best with {one['deproject']} "
            f"deprojected: σ = {one['sigma']:.2g}, and {bias}."
        )
    return lines


def about_the_foregrounds(run: Mapping[str, Any]) -> list[str]:
    if "foregrounds" not in run:
        return []
    lines = [
        f"On the model, GNILC's template holds {one['share']:.0%} ± {one['error']:.0%} of the "
        f"foregrounds in {p}, and from {one['least']:.0%} to {one['most']:.0%} in single bins."
        for p, one in run["foregrounds"]["shares"].items()
    ]
    return lines or [
        "GNILC's template is only a part of the residual. To learn what share, give a model with "
        "foregrounds and all of foregrounds.nuisance."
    ]


def about_the_posterior(run: Mapping[str, Any]) -> list[str]:
    """The verdict comes first."""
    found = run.get("inference")
    if found is None:
        return []
    subject = "The posterior" if "data" in run["config"] else "The forecast's posterior"
    verdict = "cannot be trusted: see the warnings" if found["doubts"] else "can be trusted"
    lines = [
        f"{subject} {verdict}. It was checked on {found['skies']} skies, each left out of the fit."
    ]
    for one in found["parameters"]:
        name = one["parameter"]
        value = f"= {one['mean']:.4g} ± {one['sigma']:.2g}"
        if name in found["upper_limits"]:
            value = f"< {found['upper_limits'][name]:.3g} at 95%"
        truth = f" (truth {run['truths'][name]:.4g})" if name in run["truths"] else ""
        lines.append(
            f"{name} {value}{truth}; bias {one['bias_over_sigma']:+.2f}σ, 68% coverage "
            f"{one['coverage_68']:.0%}; "
            f"MASTER alone would shift it by {one['shift_over_sigma']:+.2f}σ."
        )
    return lines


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
        f"{round(found['freedom'], 1):g} degrees of freedom (p = {found['probability']:.2g})."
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


def about_the_fit(run: Mapping[str, Any]) -> list[str]:
    if "likelihood" not in run:
        return []
    lines = [goodness_of_fit(run)]
    for row in fitted_rows(run):
        (_, name), (_, value), *more = row.items()
        remarks = "; ".join(f"{heading} {words}" for heading, words in more if words)
        lines.append(f"{name} = {value}" + (f" ({remarks})" if remarks else ""))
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


def about_the_folder(run: Mapping[str, Any]) -> list[str]:
    headings = {
        "removed": "Removed, as a run wrote them and the config no longer asks for them",
        "left_alone": "No results of this run, and left alone",
    }
    lines = []
    for key, heading in headings.items():
        if names := run[key]:
            rest = len(names) - _MOST_FILES
            more = f" and {rest} more that run.json lists" if rest > 0 else ""
            lines.append(f"{heading}: {', '.join(names[:_MOST_FILES])}{more}.")
    return lines


def summary_lines(run: Mapping[str, Any]) -> list[str]:
    warnings = [f"Warning: {line}" for line in run["warnings"]]
    return [
        *([closure_line(run)] if "closure" in run else []),
        *about_the_terms(run),
        *about_the_bandpowers(run),
        *about_the_foregrounds(run),
        *about_the_posterior(run),
        *about_the_fit(run),
        *about_the_folder(run),
        *warnings,
    ]
