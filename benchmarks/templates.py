"""The r that a likelihood finds under PySM's Galaxy, with each kind of template.

The model has nilcps's own dust and synchrotron, so it is as wrong as a user's would be.
"""

import argparse
import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import nilcps
from cosmology_trials import Trials
from nilcps._analyses.foregrounds.separation import separate, template_of
from nilcps._analyses.foregrounds.tables import Template
from nilcps._analyses.likelihood.expectation import Expectation
from nilcps._analyses.likelihood.fit import best_fit
from nilcps._analyses.likelihood.parameters import DATA_TEMPLATE
from nilcps._analyses.registry import plan_of
from nilcps._config.load import validate
from nilcps._pipeline.simulator import simulator_of
from nilcps._setup.design import design_of
from nilcps._setup.theory import make_theory
from nilcps._sky.component import only

GNILC = {
    "GNILC": {},
    "one more mode": {"extra_modes": 1},
    "criterion: sampling": {"criterion": "sampling"},
}


def config_of(case: str, r: float) -> dict[str, Any]:
    """``patch`` is the folder's own survey, and ``wide`` its channels on half of the sky."""
    config = nilcps.read_config("config.yaml")
    mock = {"components": config["components"], "cosmology": {"r": r}}
    config |= {"splits": 2, "data": {"mock": mock}, "frame": "equatorial"}
    config["components"] = [
        {"name": y, "simulate": y} for y in ("cmb", "noise", "dust", "synchrotron")
    ]
    if case == "wide":
        config |= {"mask": None, "weights": {"tolerance": 1e-3}}
        config["channels"] = [channel | {"hits_map": None} for channel in config["channels"]]
        config["ilc"]["covariance_mask"] = {"latitude_cut_deg": 15, "frame": "galactic"}
        config["bandpowers"] |= {
            "mask": {"latitude_cut_deg": 20, "frame": "galactic"},
            "apodise_deg": 8,
        }
    return config | {"likelihood": {"parameters": ["r"], "skies": 10}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the Simons Observatory's reference case")
    parser.add_argument("case", choices=["patch", "wide"])
    parser.add_argument("--r", type=float, default=0)
    parser.add_argument("--skies", type=int, default=10)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    os.chdir(options.folder)
    config = config_of(options.case, options.r)
    trials = Trials(config)
    setup, workspace, selection = trials.setup, trials.workspace, trials.selection
    mock, scalar = simulator_of(setup, "data"), trials.spectra("model")
    tensor = make_theory(setup.theory_of("tensor"))["spectra"][:, : scalar.shape[-1]]
    designs = {
        name: design_of(plan_of(validate(config | {"foregrounds": keys})).setup.gnilc_settings["B"])
        for name, keys in GNILC.items()
    }

    keys = {"free": [DATA_TEMPLATE], "replaced": ["dust", "synchrotron"]}
    of_the_data = replace(selection, settings=selection.settings.model_copy(update=keys))
    rows = []
    for number in range(options.skies):
        sky = mock.draw(number)
        weights = trials.ilc.fit(sky)
        observed = workspace.measure(weights.apply(sky))
        true = workspace.bandpowers(weights.apply(only(sky, ["galaxy"])))
        templates = {"none": 0 * true, "the true residual": true}
        for name, design in designs.items():
            separated = {"B": separate(design, sky, "B", False)}
            templates[name] = template_of(separated, weights, workspace).power
        treatments = {"the model's": (selection, trials.simulations)} | {
            name: (
                of_the_data,
                of_the_data.simulations(trials.realisations, Template(template, None)),
            )
            for name, template in templates.items()
        }
        for name, (chosen, with_template) in treatments.items():
            likelihood = Expectation(
                chosen, with_template, workspace.coupling, scalar, None
            ).likelihood(observed, weights.scales)
            fit = best_fit(likelihood, lambda point: scalar + point["r"] * tensor, {"r": 0}, {})
            shares = (templates.get(name, np.nan) / true)[0]
            rows.append(
                (
                    name,
                    1e3 * fit.best["r"],
                    1e3 * fit.fisher.sigmas["r"],
                    shares[:2].mean(),
                    shares[2:].mean(),
                )
            )
    columns = ["template", "1e3 r", "its σ", "share, ℓ < 75", "share above"]
    by_template = pd.DataFrame(rows, columns=columns).groupby("template", sort=False)
    print(by_template.mean().assign(scatter=by_template["1e3 r"].std()).round(2).to_string())


if __name__ == "__main__":
    main()
