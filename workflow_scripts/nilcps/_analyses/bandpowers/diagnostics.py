"""The tests of a measurement, and the warnings that follow from them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nilcps._analyses.bandpowers.errors import ModelComparison
from nilcps._layout import Layout
from nilcps._spectra.bandpowers import GAUSSIAN, NULL_TESTS, Measurement, chi_squared, null_name
from nilcps._types import BoolArray
from nilcps._warnings import warn

# A bin is not to be trusted if the masks change its signal by this, or leak this many σ into it.
_LARGEST_CHANGE = 0.05
_LARGEST_LEAK = 0.3
_UNLIKELY = 1e-3
# A residual that would pass for a detection of r.
_DETECTION = 3

_NOISE, _ZERO = NULL_TESTS
_CURES = {
    "model": "The model does not fit the data in %s (χ² = %.0f for %d bins), so its budget may "
    "not be the data's. Check its components, noise and beams.",
    _NOISE: "The half-difference of %s is not the model's noise (χ² = %.0f for %d bins). "
    "Check the noise levels.",
    _ZERO: "The half-difference of %s correlates with the map (χ² = %.0f for %d bins). "
    "Check that the splits have the same gain, beam and noise level.",
}


def chi_squared_tests(
    measurements: Mapping[str, Measurement],
    comparison: ModelComparison | None,
    layout: Layout,
    splits: int,
    same_weights: bool,
    fitted: str | None = None,
) -> list[dict[str, Any]]:
    """The spectra of a ``fitted`` signal may have another cosmology, so they give no warning."""
    from scipy.special import chdtrc

    data, model, labels = measurements.get("data"), measurements.get("model", {}), layout.labels
    observed = data or model
    fitted_fields = {p: layout.maps[p][1] for p, y in layout.signals.items() if y == fitted}
    # TB and EB are zero in every cosmology, and no likelihood judges them.
    excused = {
        f"{p} × {q}"
        for p in fitted_fields
        for q in fitted_fields
        if (fitted_fields[p] == "B") == (fitted_fields[q] == "B")
    }

    def candidates() -> Iterator[tuple[dict[str, Any], float, int, float | None]]:
        for at, (p, q) in enumerate(layout.pairs):
            if comparison is not None:
                about: dict[str, Any] = {"test": "model", "of": f"{labels[p]} × {labels[q]}"}
                yield about | {"covariance": comparison.data.method}, *comparison.test(at)
        for at, label in enumerate(labels):
            for split in range(2, splits + 1):
                about = {"of": label, "covariance": GAUSSIAN}
                about |= {"split": split} if splits > 2 else {}
                zero, noise = null_name(_ZERO, split), null_name(_NOISE, split)
                if zero in observed:
                    null = observed[zero].of(at)
                    yield {"test": _ZERO} | about, *chi_squared(null.power, null.covariance), None
                # Two skies' own weights leave different amounts of the same noise.
                if data is not None and same_weights and noise in data and noise in model:
                    first, second = data[noise].of(at), model[noise].of(at)
                    both = first.power - second.power, first.covariance + second.covariance
                    yield {"test": _NOISE} | about, *chi_squared(*both), None

    tests = []
    for about, chi2, dof, of_draws in candidates():
        if dof:
            pte = float(chdtrc(dof, chi2)) if of_draws is None else of_draws
            tests.append(about | {"chi2": chi2, "freedom": dof, "probability": pte})
            if data is not None and pte < _UNLIKELY and about["of"] not in excused:
                warn(_CURES[about["test"]], subject_of(about), chi2, dof)
    return tests


def subject_of(test: Mapping[str, Any]) -> str:
    split = f" (split {test['split']} against those before it)" if "split" in test else ""
    return test["of"] + split


def signal_changes(tables: Mapping[str, pd.DataFrame], has_errors: bool) -> dict[str, Any]:
    """For each map whose signal is known, what the masks do to it, and the bins that they spoil."""
    changes = {}
    budget = tables["bandpower_budget"]
    for p in budget.p.unique():
        effect = tables["mask_effect"].query("p == @p")
        leakage = budget.query("p == @p and part == 'leakage'")["power"].to_numpy()
        rows = tables["bandpowers"].query("sky == 'model' and estimator == 'auto' and p == q == @p")
        spoilt = np.zeros(len(rows), dtype=bool)
        if len(effect):
            spoilt |= effect["change"].abs().to_numpy() > _LARGEST_CHANGE
        if len(leakage):
            spoilt |= np.abs(leakage) > _LARGEST_LEAK * rows["error"].to_numpy()
        ranges = _ranges(rows, spoilt)
        if len(effect):
            changes[p] = {"change": float(effect["change"].abs().max()), "untrusted": ranges}
        if ranges and has_errors:
            warn(
                "The bandpowers of %s cannot be trusted at ℓ = %s, where the channels' errors or "
                "the masks change its signal by over 5%%. spectra/mask_effect.csv has the loss.",
                *(p, ", ".join(ranges)),
            )
        elif ranges:
            warn(
                "The bandpowers of %s cannot be trusted at ℓ = %s, where the masks change its "
                "signal by over 5%% or leak E into it. Leave those bins out, apodise more, or "
                "make holes smaller.",
                *(p, ", ".join(ranges)),
            )
    return changes


def _ranges(bins: pd.DataFrame, chosen: BoolArray) -> list[str]:
    runs = np.flatnonzero(np.diff(np.concatenate([[0], chosen, [0]]))).reshape(-1, 2)
    return [f"{bins['ell_min'].iloc[a]} to {bins['ell_max'].iloc[b - 1]}" for a, b in runs]


def warn_of_false_detections(equivalent_r: pd.DataFrame) -> None:
    for row in equivalent_r.query(f"part == 'residual' and r > {_DETECTION} * sigma_r > 0").to_dict(
        "records"
    ):
        warn(
            "The residual of %s in %s would pass for r = %.2g, at %.1fσ. "
            "Deproject it, or mask more.",
            *(row["component"], row["p"], row["r"], row["r"] / row["sigma_r"]),
        )
