"""The posterior against the Cramér–Rao bound, on the sequel's set-up, and for r and σ₈."""

import argparse
import itertools
import re
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import nilcps
from common import example, in_pairs, job_logs, run_workflow, verdict
from nilcps._analyses.inference.config import priors_of
from nilcps._analyses.inference.simulations import with_parameters
from nilcps._analyses.registry import plan_of
from nilcps._config.load import validate
from nilcps._pipeline.simulator import simulator_of
from nilcps._sky.beams import ARCMIN
from nilcps._sky.component import channels_of
from nilcps._sky.random_fields import power_law_spectrum
from nilcps._sphere.harmonics import cross_spectra, modes, power
from nilcps._types import Array

# The trial's errors, at the config's own sky, and its CPU seconds for one.
TRIAL_SIGMAS, TRIAL_SECONDS = {"cmb": 0.0086, "tsz": 0.063}, 0.24
LAWS = {"cmb": (2000, 0.0, 100), "tsz": (2e-9, 1.0, 100)}


def run(config: dict[str, Any], folder: Path, timed: bool = False) -> nilcps.Results:
    cost, pair = in_pairs(partial(run_workflow, config, folder), config["lmax"])
    jobs, results = job_logs(folder), nilcps.open_results(folder / "results")
    each = jobs.filter(like="inference/skies", axis=0)["cpu"].sum() / config["inference"]["skies"]
    print(f"{cost}; a sky takes {each:.3f} CPU s, or {each / pair:.0f} pairs")
    print(results.posterior().merge(results.table("calibration")).to_string(index=False))
    if timed:
        verdict("CPU seconds for a sky", each, f"at most {TRIAL_SECONDS}", each <= TRIAL_SECONDS)
    return results


def near_the_fiducial(left_out: pd.DataFrame, name: str) -> float:
    """σ at a true value of 1, from a line through the skies' own."""
    rows = left_out[(left_out["parameter"] == name) & ((left_out["truth"] - 1).abs() < 0.4)]
    return float(np.polyval(np.polyfit(rows["truth"], rows["sigma"], 1), 1))


def check_pulls(left_out: pd.DataFrame) -> None:
    for name, rows in left_out.groupby("parameter", sort=False):
        size = float(np.sqrt(np.mean(((rows["mean"] - rows["truth"]) / rows["sigma"]) ** 2)))
        verdict(f"rms pull of {name} on skies left out", size, "0.9 to 1.1", 0.9 <= size <= 1.1)


def check_posterior(results: nilcps.Results, name: str, truth: float) -> None:
    row = results.posterior().query("parameter == @name").iloc[0]
    pull = (row["mean"] - truth) / row["sigma"]
    verdict(f"pull at {name} = {truth}", pull, "within 3", abs(pull) < 3)


def gaussian(folder: Path) -> None:
    config = example("sequel")
    config["splits"] = 1
    config["components"][:2] = [
        {
            "name": n,
            "sed": n,
            "simulate": "gaussian",
            "spectrum": dict(zip(("dl", "index", "pivot"), law, strict=True)),
        }
        for n, law in LAWS.items()
    ]
    config["components"][0]["unit"] = "uK"
    config["inference"]["parameters"] = {"cmb": [0.9, 1.1], "tsz": [0.8, 1.2]}
    left_out = run(config, folder).table("left_out")

    lmax, frequencies = config["lmax"], [channel["frequency_ghz"] for channel in config["channels"]]
    signals = []
    for (name, law), unit in zip(LAWS.items(), (1e-12, 1), strict=True):
        response = nilcps.spectral_response(name, frequencies)
        signals.append(
            unit * power_law_spectrum(*law, lmax)[2:, None, None] * np.outer(response, response)
        )
    noise = np.diag(
        [(1e-6 * channel["noise_uk_arcmin"] * ARCMIN) ** 2 for channel in config["channels"]]
    )
    whitened = np.linalg.solve(sum(signals) + noise, np.array(signals))
    fisher = np.einsum("l,alij,blji->ab", modes(lmax)[2:] / 2, whitened, whitened)
    for name, bound in zip(LAWS, np.sqrt(np.diag(np.linalg.inv(fisher))), strict=True):
        inner = left_out[(left_out["parameter"] == name) & ((left_out["truth"] - 1).abs() < 0.06)]
        ratio = inner["sigma"].mean() / bound
        verdict(f"σ of {name} / Cramér–Rao", ratio, "at most 1.3", ratio <= 1.3)
    check_pulls(left_out)


def multifrequency_covariance(raw: dict[str, Any]) -> Array:
    """Of the amplitudes, from a Gaussian likelihood on the channels' cross-split spectra.

    The skies are the inference's own. Their amplitudes are known, so each is taken at 1 for the
    covariance of the spectra, which holds the tSZ's non-Gaussian part.
    """
    config = validate(raw)
    setup = plan_of(config).setup
    factory = simulator_of(setup)
    rows, columns = np.triu_indices(len(config.channels))

    def binned(spectra: Array) -> Array:
        return np.ravel(
            [spectra[..., a:b].mean(axis=-1) for a, b in itertools.pairwise(setup.edges)]
        )

    data, templates = [], []
    for number in range(raw["inference"]["skies"]):
        sky = with_parameters(factory, number)
        total = channels_of(sky, "T")
        (null,) = (part.alm for part in total.nulls())
        data.append(
            binned((cross_spectra(total.alm, total.alm) - cross_spectra(null, null))[rows, columns])
        )
        signals = (sky[name]["T"] for name in priors_of(config))
        templates.append(
            [binned((s.mixing[rows] * s.mixing[columns]) * power(s.alm[0])) for s in signals]
        )
    skies, size = np.shape(data)
    errors = np.std(data, axis=0)
    unit = np.mean(templates, axis=0) / errors
    hartlap = (skies - size - 2) / (skies - 1)
    return np.linalg.inv(hartlap * unit @ np.linalg.solve(np.corrcoef(np.transpose(data)), unit.T))


def sequel(folder: Path) -> None:
    config = example("sequel")
    results = run(config, folder, timed=True)
    left_out = results.table("left_out")
    for name, bias, coverage, _ in results.table("calibration").itertuples(index=False):
        verdict(f"bias of {name} in σ", bias, "at most 0.3", abs(bias) <= 0.3)
        verdict(f"68% coverage of {name}", coverage, "0.61 to 0.75", 0.61 <= coverage <= 0.75)
        # 600 skies give an error to 3%, and so did the trial's.
        sigma, trial = near_the_fiducial(left_out, name), TRIAL_SIGMAS[name]
        verdict(f"σ of {name} at 1", sigma, f"{trial} + 8%", sigma <= 1.08 * trial)
    samples = results.table("samples").to_numpy()
    correlation = np.cov(samples[:, 1:].T, aweights=samples[:, 0])
    area = np.sqrt(np.linalg.det(correlation) / np.prod(np.diag(correlation)))
    area *= np.prod([near_the_fiducial(left_out, name) for name in TRIAL_SIGMAS])
    other = multifrequency_covariance(config)
    print("multifrequency likelihood: σ =", *(f"{sigma:.3g}" for sigma in np.sqrt(np.diag(other))))
    print(f"posterior area, NILC / multifrequency: {area / np.sqrt(np.linalg.det(other)):.2f}")


def tensor(folder: Path) -> None:
    """A Gaussian B-mode sky, with r = 0 and r = 0.01."""
    config = example("tensor")
    del config["data"], config["ilc"]["covariance_mask"], config["bandpowers"]["mask"]
    config["bandpowers"]["apodise_deg"] = 0
    config["channels"] = config["channels"][7::3]
    law = {"dl": 28, "index": -0.16, "pivot": 80}
    config["components"][1:3] = [
        {"name": "dust", "sed": "dust", "simulate": "gaussian", "spectrum_bb": law, "unit": "uK"}
    ]
    config["inference"] = {"parameters": {"r": [0, 0.02]}, "skies": 600}
    for truth in (0, 0.01):
        results = run(config | {"cosmology": {"r": truth}}, folder)
        check_posterior(results, "r", truth)
        print(
            "  "
            + re.findall("^r (.*)", (results.path / "summary.txt").read_text(), re.MULTILINE)[0]
        )
    check_pulls(results.table("left_out"))


def sigma_8(folder: Path) -> None:
    """The y map's example with its holes. Its mock has another σ₈ and a brighter CIB."""
    config = example("sigma8")
    del config["likelihood"]
    mock = config["data"]["mock"]
    # No parameter could take up another index.
    mock["components"] = [{k: v for k, v in y.items() if k != "sed"} for y in mock["components"]]
    config["inference"] = {"parameters": {"sigma_8": [0.72, 0.86], "cib": [0.8, 1.8]}, "skies": 300}
    results = run(config, folder)
    check_posterior(results, "sigma_8", mock["cosmology"]["sigma_8"])
    check_pulls(results.table("left_out"))


def main() -> None:
    cases = {function.__name__: function for function in (gaussian, sequel, tensor, sigma_8)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=cases)
    with tempfile.TemporaryDirectory() as scratch:
        cases[parser.parse_args().case](Path(scratch))


if __name__ == "__main__":
    main()
