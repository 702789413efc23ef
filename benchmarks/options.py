"""What options add to the survey's cost, and what exclude_centre gains."""

import argparse
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import healpy as hp
import numpy as np

import nilcps
from common import in_pairs, job_logs, judge_declared_memory, run_workflow, survey_at, verdict

LOWEST_ELL, BIAS_LMAX = 60, 1000
BANDPOWERS = {"mask": {"latitude_cut_deg": 20}, "apodise_deg": 2, "bin_width": 30}
HOLES, HOLE_RADIUS_DEG = 2000, 0.3


def polarisation(config: dict[str, Any], folder: Path) -> None:
    config["components"] = [
        {"name": "dust", "simulate": "dust"} if component["name"] == "dust" else component
        for component in config["components"]
    ]
    alone = run_workflow(config, folder / "T")
    together = run_workflow(config | {"fields": ["T", "E", "B"]}, folder / "TEB")
    print(f"T: {alone}\nT, E and B: {together}")
    cpu, memory = together.cpu / alone.cpu, together.peak_mb / alone.peak_mb
    verdict("CPU time over T's", cpu, "at most 3.3", cpu <= 3.3)
    verdict("largest process over T's", memory, "at most 1.5", memory <= 1.5)
    judge_declared_memory(job_logs(folder / "TEB"))


def bandpowers(config: dict[str, Any], folder: Path) -> None:
    config["bandpowers"] = BANDPOWERS
    run = partial(run_workflow, config, folder, "results/spectra/bandpowers.fits")
    _, pair = in_pairs(run, config["lmax"])
    pairs = job_logs(folder).filter(regex="bandpowers|decoupler", axis=0)["cpu"] / pair
    print(pairs.round(1).to_string())
    verdict("pairs for bandpowers and their budget", pairs.sum(), "at most 10", pairs.sum() <= 10)


def inpaint(config: dict[str, Any], folder: Path) -> None:
    config["bandpowers"] = BANDPOWERS
    kept = np.ones(12 * config["nside"] ** 2)
    for centre in np.random.default_rng(0).normal(size=(HOLES, 3)):
        kept[hp.query_disc(config["nside"], centre, np.radians(HOLE_RADIUS_DEG))] = 0
    hp.write_map(folder / "holes.fits", kept, dtype=np.float32)
    plain = run_workflow(config, folder / "plain")
    filled = run_workflow(config | {"inpaint": str(folder / "holes.fits")}, folder / "filled")
    print(f"plain: {plain}\n{1 - kept.mean():.1%} of the sky filled: {filled}")
    print(f"CPU time over the plain run's: {filled.cpu / plain.cpu:.1f}")
    jobs = job_logs(folder / "filled")
    print(f"CPU time of the decoupling: {jobs.filter(like='decoupler', axis=0)['cpu'].sum():.0f} s")
    judge_declared_memory(jobs)


def exclude_centre(config: dict[str, Any], folder: Path) -> None:
    config["ilc"]["preserve"] = ["cmb"]
    sums = []
    for excluded in (False, True):
        config["ilc"]["exclude_centre"] = excluded
        budget = nilcps.analyse(config).budget(bin_width=20)
        rows = budget[(budget["ell_min"] >= LOWEST_ELL) & (budget["ell_max"] <= BIAS_LMAX)]
        parts = rows.pivot_table("power", "ell_min", "part", aggfunc="sum")
        shares = parts.div(parts["signal"], axis=0).mean()
        left = shares["total"] - shares["signal"] - shares["ilc_bias"]
        print(f"exclude_centre {excluded}: bias {shares['ilc_bias']:.2%}, the rest {left:.2%}")
        sums.append((shares["ilc_bias"], left))
    bias, residual = (after / before for before, after in zip(*sums, strict=True))
    verdict("share of the ILC bias that is left", bias, "at most 0.2", abs(bias) <= 0.2)
    verdict("residuals and noise over the plain ones", residual, "at most 1.03", residual <= 1.03)


def main() -> None:
    cases = {case.__name__: case for case in (polarisation, bandpowers, inpaint, exclude_centre)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=cases)
    parser.add_argument("--lmax", type=int, default=2048)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        cases[options.case](survey_at(options.lmax), Path(scratch))


if __name__ == "__main__":
    main()
