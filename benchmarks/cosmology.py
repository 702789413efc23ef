"""The likelihood: its bias at Planck's size, its pulls, and the example's time."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import nilcps
from common import example, job_logs, judge_declared_memory, run_workflow, verdict
from cosmology_trials import Taylor, Trials, pulls_of, with_templates
from nilcps._analyses.likelihood.diagnostics import priors_for_faint_templates
from nilcps._analyses.likelihood.fit import Fit, best_fit
from nilcps._analyses.likelihood.fitting import terms_of_residuals, theory_for
from nilcps._analyses.likelihood.model import Likelihood
from nilcps._analyses.likelihood.settings import FitSettings
from nilcps._files import store

PULL_SKIES, MORE_SKIES = 100, 300


def _power_law(name: str, dl: float, index: float, **keys: Any) -> dict[str, Any]:
    spectrum = {"dl": dl, "index": index, "pivot": 3000}
    return {
        "name": name,
        "sed": name,
        "simulate": "gaussian",
        "spectrum": spectrum,
        "unit": "uK",
    } | keys


def planck_config() -> dict[str, Any]:
    """The data's foregrounds have 0.6 to 1.5 times the model's power, and other shapes."""
    cmb, noise = {"name": "cmb", "simulate": "cmb"}, {"name": "noise", "simulate": "noise"}
    tsz = {"name": "tsz", "simulate": "halos", "halos": {"mass_min": 1e14, "tolerance": 1e-2}}
    dust = {"name": "dust", "simulate": "dust"}
    warmer = {"type": "modified_blackbody", "beta": 1.35, "temperature_k": 24, "reference_ghz": 353}
    model = [cmb, tsz, _power_law("cib", 5000, 1.2), _power_law("radio", 60, 2), dust, noise]
    mock = [
        cmb,
        tsz | {"amplitude": 1.5**0.5},
        _power_law("cib", 0.6 * 5000, 1.3, sed=warmer),
        _power_law("radio", 1.4 * 60, 2),
        dust | {"amplitude": 1.3**0.5, "beta_rms": 0.15},
        noise,
    ]
    cosmology = {"h": 0.665, "omega_m": 0.33, "omega_b": 0.05, "n_s": 0.975, "a_s": 2.14e-9}
    config = example("cosmology")
    config["bandpowers"]["bin_width"] = 37
    config["likelihood"]["skies"] = 10
    return config | {
        "nside": 1024,
        "lmax": 2000,
        "channels": example("planck")["channels"][3:],
        "components": model,
        "data": {"mock": {"components": mock, "cosmology": cosmology}},
        "needlets": {"type": "cosine", "peaks": [0, 150, 400, 900, 2001]},
    }


def planck(folder: Path) -> None:
    config = planck_config()
    print(run_workflow(config, folder))
    judge_declared_memory(job_logs(folder))
    results, trials = nilcps.open_results(folder / "results"), Trials(config)
    print((results.path / "summary.txt").read_text(), flush=True)

    ours = trials.without_scatter(
        store.load(results.path / "likelihood/likelihood.npz", Likelihood)
    )
    files = sorted(results.path.glob("cache/inference/fiducial_*.npz"))
    terms = terms_of_residuals(
        [store.load_array(path, "by_pair") for path in files], trials.selection
    )
    others = [name for name in trials.setup.components if name != "cmb"]
    # The MASTER term of a mean over skies is its whole less the five others, as in shifts.csv.
    rest = dict(zip(others, terms[:, :, 1:].sum(axis=2).mean(axis=0), strict=False))
    master = {
        y: template - rest[y] for y, template in zip(ours.components, ours.templates, strict=True)
    }
    total = ours.fixed + ours.templates.sum(axis=0)
    treatments = {
        "free templates": ours,
        "ignored": with_templates(ours, {}, 0),
        "one fixed template": replace(with_templates(ours, {}, total), bias=ours.bias),
        "MASTER-only templates": with_templates(ours, master, 0),
    }
    settings = FitSettings.from_config(trials.setup.config)
    theory, truth = theory_for(ours, settings), trials.true_cosmology
    fits = {
        name: best_fit(treatment, theory, theory.start, settings.priors)
        for name, treatment in treatments.items()
    }
    free = fits["free templates"].fisher
    advised = {**settings.priors, **priors_for_faint_templates(free)}
    fits["the priors that the run advises"] = best_fit(ours, theory, theory.start, advised)
    known = pd.Series(free.holding(ours.amplitudes).sigmas)
    sigmas = pd.DataFrame({name: fit.fisher.sigmas for name, fit in fits.items()}).loc[known.index]
    best = pd.DataFrame({name: fit.best for name, fit in fits.items()}).loc[known.index]
    shifts = best.sub(pd.Series(truth)[known.index], axis=0).div(sigmas["free templates"], axis=0)
    print("Shifts in the σ of free templates", shifts.T.round(2), advised, sep="\n")
    print("Errors over those with known residuals", sigmas.div(known, axis=0).T.round(2), sep="\n")
    for name in ("free templates", "the priors that the run advises"):
        bias = (shifts[name] * sigmas["free templates"] / sigmas[name]).abs().max()
        widening = (sigmas[name] / known).max()
        verdict(f"{name}: largest bias in σ", bias, "below 0.3", bias < 0.3)
        verdict(f"{name}: widest error", widening, "at most 1.25", widening <= 1.25)


def pulls_config() -> dict[str, Any]:
    """T, E and B of a LiteBIRD-like sky, whose data have tensors and the model none."""
    config, litebird = example("cosmology"), example("tensor")
    sky = litebird["components"]
    config |= {
        "nside": 128,
        "lmax": 256,
        "fields": ["T", "E", "B"],
        "channels": [
            channel | {"noise_uk_arcmin": channel["noise_pol_uk_arcmin"]}
            for channel in litebird["channels"][4::2]
        ],
        "components": sky,
        "data": {"mock": {"components": sky, "cosmology": {"r": 0.01, "tau": 0.06, "n_s": 0.975}}},
        "needlets": {"type": "cosine", "peaks": [0, 80, 257]},
        "likelihood": {
            "parameters": ["ombh2", "omch2", "H0", "As", "ns", "tau", "r", "Alens"],
            "skies": 50,
        },
    }
    edges = [2, 5, 8, 12, 18, 26, 36, *range(48, 258, 16)]
    config["bandpowers"] = config["bandpowers"] | {"bin_width": None, "edges": edges}
    return config


def pulls(folder: Path) -> None:
    trials = Trials(pulls_config())
    likelihoods = [trials.likelihood(number) for number in range(PULL_SKIES + MORE_SKIES)]
    camb = theory_for(likelihoods[0], FitSettings.from_config(trials.setup.config))
    truth = {name: trials.true_cosmology[name] for name in camb.start}
    theory = Taylor(camb, truth)
    fits = [best_fit(likelihood, theory, camb.start, {}) for likelihood in likelihoods]
    # 100 skies give an rms to 7%, so one of eight can miss by chance. The others show if it did.
    for sample in (fits[:PULL_SKIES], fits[PULL_SKIES:]):
        print(f"{len(sample)} skies")
        judge_pulls(sample, truth)


def judge_pulls(fits: list[Fit], truth: dict[str, float]) -> None:
    for name, pulls in pulls_of(fits, truth).items():
        size = float(np.sqrt(np.mean(pulls**2)))
        what = f"rms pull of {name} (mean {pulls.mean():+.2f})"
        verdict(what, size, "0.85 to 1.15", 0.85 <= size <= 1.15)
    chi2, freedom = np.array([fit.chi2 for fit in fits]), fits[0].dof
    print(f"χ²: mean {chi2.mean():.1f} and σ {chi2.std():.1f}, for {freedom} degrees of freedom")
    agreement = stats.kstest(chi2, stats.chi2(freedom).cdf).pvalue
    verdict("Kolmogorov–Smirnov p of χ²", agreement, "above 0.01", agreement > 0.01)


def first_run(folder: Path) -> None:
    cost = run_workflow(example("cosmology"), folder)
    print(cost, (folder / "results/summary.txt").read_text(), sep="\n")
    verdict("minutes on 2 cores", cost.wall / 60, "below 10", cost.wall < 600)
    judge_declared_memory(job_logs(folder))


def main() -> None:
    cases = {function.__name__: function for function in (planck, pulls, first_run)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=cases)
    parser.add_argument("--folder", type=Path, help="to keep the run in")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        cases[options.case](options.folder or Path(scratch))


if __name__ == "__main__":
    main()
