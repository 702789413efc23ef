"""Its lines of the summary, which its section of the report shows too."""

from collections.abc import Mapping
from typing import Any

from nilcps._analyses.bandpowers.diagnostics import subject_of
from nilcps._figures.labels import budget_labels
from nilcps._spectra.bandpowers import NULL_TESTS

TEST_NAMES = {
    "model": "Data against model",
    NULL_TESTS[0]: "Half-difference against the model's noise",
    NULL_TESTS[1]: "Half-difference × map against zero",
}


def summary(run: Mapping[str, Any]) -> list[str]:
    found, lines = run["bandpowers"], []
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
    return lines
