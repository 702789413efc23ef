"""The findings of a run, in a few lines."""

from collections.abc import Mapping
from typing import Any

from nilcps._figures.labels import budget_label
from nilcps._spectra.measurement import NULL_TESTS

TEST_NAMES = {
    "model": "Data against model",
    NULL_TESTS[0]: "Half-difference against the model's noise",
    NULL_TESTS[1]: "Half-difference × map against zero",
}
_MOST_NOTES = 4


def closure_line(run: Mapping[str, Any]) -> str:
    closure = run["closure"]
    return (
        f"Closure: analytic equals direct to {closure['error']:.1e} "
        f"(tolerance {closure['tolerance']:g}; worst at {closure['where']})."
    )


def about_the_terms(run: Mapping[str, Any]) -> list[str]:
    lines = []
    if run["f_sky"] is not None:
        lines.append(
            f"The sky is masked: the terms are pseudo-C_ℓ, with f_sky = {run['f_sky']:.4f}."
        )
    for p, error in run["master_error"].items():
        lines.append(
            f"MASTER alone would miss the {p} map's spectrum by up to {error['total']:.2%} in an "
            f"ℓ-bin, and its contaminants' power by {error['contaminants']:.2%}."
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
            f"{t['of'].split()[0]} {t['chi2']:.1f} for {t['freedom']} bins "
            f"(p = {t['probability']:.2g})"
            for t in tests
        )
        if tests:
            lines.append(f"{name}, χ²: {'; '.join(results)}.")
    if found["masks"]:
        changes = (f"{one['change']:.2%} in {p}" for p, one in found["masks"].items())
        lines.append(f"The masks change the signal's bandpowers by up to {', '.join(changes)}.")
    elif run["f_sky"] is not None:
        lines.append(
            "What the mask does to the signal is not known: the model has no whole-sky signal."
        )
    fits = [
        one
        for one in found.get("equivalent_r", [])
        if one["part"] not in ("total", "signal") and one["r"]
    ]
    for p in dict.fromkeys(one["p"] for one in fits):
        own = [one for one in fits if one["p"] == p]
        parts = ", ".join(
            f"{budget_label(one['part'], one['component'])} {one['r']:.1e}" for one in own
        )
        lines.append(f"Equivalent r in {p}, with σ(r) = {own[0]['sigma_r']:.1e}: {parts}.")
    return lines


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


def summary_lines(run: Mapping[str, Any]) -> list[str]:
    warnings = [f"Warning: {line}" for line in run["warnings"]]
    return [
        closure_line(run),
        *about_the_terms(run),
        *about_the_bandpowers(run),
        *about_the_posterior(run),
        *warnings,
    ]
