"""The first lines of a measurement's summary."""

import pandas as pd
import pytest

from nilcps._analyses.bandpowers.report import record

BINS = {"p": "cmb", "ell_min": [2, 10], "ell_max": [9, 19]}


@pytest.mark.parametrize(
    ("estimator", "expected"), [("auto", ("noise", 5)), ("cross_split", ("dust residual", -1.5))]
)
def test_the_largest_bias_is_that_of_the_estimator_in_use(estimator, expected):
    chosen = {"sky": "data", "estimator": estimator}
    bandpowers = pd.DataFrame(BINS | chosen | {"q": "cmb", "power": [40, 20], "error": [4, 2]})
    parts = {
        ("signal", "cmb"): {"power": [40, 20], "cross_split": [40, 20]},
        ("noise", "noise"): {"power": [12, 10], "cross_split": [0, 0]},
        ("residual", "dust"): {"power": [4, -3], "cross_split": [4, -3]},
    }
    budget = pd.concat(
        pd.DataFrame(BINS | {"part": part, "component": y} | values)
        for (part, y), values in parts.items()
    )
    if estimator == "auto":
        del budget["cross_split"]
    tables = {"bandpowers": bandpowers, "bandpower_budget": budget}
    run = {"bandpowers": chosen, "components": ["cmb", "noise", "dust"]}
    row = record(run, tables.get)["auto_spectra"]["cmb"]
    assert (row["largest_bias"], row["bias_over_sigma"]) == expected
