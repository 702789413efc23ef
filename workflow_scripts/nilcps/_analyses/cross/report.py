"""The cross-bandpowers in words, for the summary and the report."""

from collections.abc import Mapping
from typing import Any

from nilcps._figures.labels import listed
from nilcps._report.contaminants import largest_contaminants
from nilcps._spectra.bandpowers import significance

# Errors that are this many times the Gaussian ones are worth a word.
_NOT_GAUSSIAN = 1.2


def tracers(run: Mapping[str, Any]) -> dict[str, list[dict[str, Any]]]:
    """Each one's spectra, of the data if they have it."""
    spectra = run.get("cross", {}).get("spectra", [])
    last = {spectrum["map"]: spectrum["sky"] for spectrum in spectra}
    return {
        name: [each for each in spectra if (each["map"], each["sky"]) == (name, sky)]
        for name, sky in last.items()
    }


def lines_of(run: Mapping[str, Any], name: str, spectra: list[dict[str, Any]]) -> list[str]:
    first = spectra[0]
    sigmas = [f"{significance(s['chi2'], s['dof']):.1f}σ in {s['p']}" for s in spectra]
    lines = [
        f"Cross-bandpowers of the {first['sky']} with {name}: {first['dof']} bins from ℓ = "
        f"{first['ell_min']} to {first['ell_max']}. They differ from 0 by {listed(sigmas)}."
    ]
    if (ratio := max(spectrum["over_gaussian"] for spectrum in spectra)) > _NOT_GAUSSIAN:
        lines.append(
            f"Their errors are up to {ratio:.1f} times the Gaussian ones, from the scatter of "
            f"clusters{' and any error of the index' * ('cib_scan' in run)}."
        )
    return lines + largest_contaminants(f"the cross-spectrum with {name}", spectra, run["noise"])


def null_tests(run: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Those of the last sky."""
    tests = run.get("cross", {}).get("tests", [])
    return [test for test in tests if test["sky"] == tests[-1]["sky"]]


def summary(run: Mapping[str, Any]) -> list[str]:
    lines = [
        line for name, spectra in tracers(run).items() for line in lines_of(run, name, spectra)
    ]
    if tests := null_tests(run):
        worst = min(tests, key=lambda test: test["pte"])
        lines.append(
            f"Of {len(tests)} null tests of the cross-spectra, the lowest PTE is "
            f"{worst['pte']:.2g} ({worst['test']} of {worst['p']} × {worst['map']})."
        )
    return lines
