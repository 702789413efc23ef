"""Cobaya on a finished run of `nilcps init cosmology`: its minimiser, two chains, and its speed."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import cobaya
import numpy as np
import pandas as pd
from cobaya.theory import Theory
from cobaya.yaml import yaml_load_file

import nilcps
from common import fastest, verdict
from cosmology_trials import Taylor
from nilcps._analyses.likelihood.fitting import theory_for
from nilcps._analyses.likelihood.model import Likelihood
from nilcps._analyses.likelihood.settings import FitSettings
from nilcps._analyses.likelihood.theory import PRIMORDIAL
from nilcps._config.load import validate
from nilcps._files import store


def as_theory(spectra: Taylor) -> type:
    """A theory code that is not CAMB."""

    class Expansion(Theory):  # type: ignore[misc]
        params = dict.fromkeys(spectra.centre)

        def calculate(self, state: dict[str, Any], want_derived: bool, **point: float) -> None:
            state["Cl"] = dict(zip(("tt", "ee", "bb", "te"), spectra(point), strict=True))

        def get_Cl(self, ell_factor: bool = False, units: str = "FIRASmuK2") -> dict[str, Any]:
            assert (ell_factor, units) == (False, "K2")
            return self.current_state["Cl"]

    return Expansion


def expansion(results: nilcps.Results) -> Taylor:
    """Of CAMB's spectra about the best fit, to second order."""
    settings = FitSettings.from_config(validate(results.config))
    likelihood = store.load(results.path / "likelihood/likelihood.npz", Likelihood)
    names, best = settings.parameters, results.fit().set_index("parameter")["best"]
    covariance = results.table("covariance").set_index("parameter").loc[names, names].to_numpy()
    return Taylor(
        theory_for(likelihood, settings), {name: best[name] for name in names}, covariance
    )


def with_theory(info: dict[str, Any], spectra: Taylor) -> dict[str, Any]:
    sampled = {name: param for name, param in info["params"].items() if isinstance(param, Mapping)}
    return info | {"theory": {"expansion": as_theory(spectra)}, "params": sampled}


def minimum(info: dict[str, Any], **bobyqa: float) -> pd.Series:
    sampler = {"minimize": {"seed": 1, "best_of": 1, "override_bobyqa": bobyqa}}
    return (
        cobaya.run(info | {"sampler": sampler}, output=False)[1].products()["minimum"].data.iloc[0]
    )


def chain(info: dict[str, Any], samples: int) -> pd.DataFrame:
    """The mean and the σ of each parameter."""
    options = info["sampler"]["mcmc"] | {"max_samples": samples, "Rminus1_stop": 0, "seed": 1}
    steps = cobaya.run(info | {"sampler": {"mcmc": options}}, output=False)[1].samples(
        skip_samples=0.1
    )
    columns = {"mean": steps.mean(), "sigma": np.sqrt(np.diag(steps.cov()))}
    return pd.DataFrame(columns, index=list(steps.sampled_params))


def judge_chain(what: str, samples: pd.DataFrame, best: pd.Series, sigma: pd.Series) -> None:
    ratios = samples["sigma"] / sigma
    table = {"σ / ours": ratios, "mean − best, in σ": (samples["mean"] - best) / sigma}
    print(pd.DataFrame(table).dropna().T.to_string(float_format="%.2f"))
    worst = float((ratios - 1).abs().max())
    verdict(f"{what}: largest departure from our σ", worst, "at most 0.15", worst <= 0.15)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    results = nilcps.open_results(parser.parse_args().results.resolve())
    info = yaml_load_file(str(results.path / "likelihood/cobaya.yaml")) | {"debug": 30}
    fit = results.fit().set_index("parameter")
    best, sigma = fit["best"], fit["sigma"]

    model = cobaya.get_model(info)
    chi2 = -2 * model.loglike(best.to_dict(), return_derived=False)
    print(f"χ² at our best fit: Cobaya {chi2:.6f}, ours {fit['chi2'].iloc[0]:.6f}")
    (ours,) = model.likelihood.values()
    amplitudes = dict.fromkeys(ours.input_params, 1)
    milliseconds = fastest(lambda: [ours.logp(**amplitudes) for _ in range(1000)], 3)
    verdict("ms for an evaluation", milliseconds, "below 1", milliseconds < 1)

    # CAMB's noise can stall small steps. A whole quadratic model on wide ones sees past it.
    whole = {"npt": (len(best) + 1) * (len(best) + 2) // 2, "rhoend": 0.3}
    for options in ({}, whole):
        minimised = minimum(info, **options)[best.index].astype(float)
        apart = float(((minimised - best) / sigma).abs().max())
        verdict(f"Cobaya's minimum less ours in σ, with {options}", apart, "0.1", apart <= 0.1)
    covariance, steps = (
        results.table("covariance").set_index("parameter"),
        np.linspace(-0.3, 0.3, 15),
    )
    valley = covariance["omch2"] / sigma["omch2"]
    profile = [-2 * model.logpost((best + step * valley).to_dict()) for step in steps]
    parabola = np.polynomial.Polynomial.fit(steps, profile, 2)
    noise, lowest = np.std(profile - parabola(steps)), parabola.deriv().roots()[0]
    print(f"Along omch2's valley, χ² has noise of {noise:.3f} and is least at {lowest:.3f}σ")

    # With CAMB itself, a chain is quick only in the parameters that need no transfer functions.
    settings = FitSettings.from_config(validate(results.config))
    slow = [name for name in settings.parameters if name not in PRIMORDIAL]
    fisher = pd.DataFrame(
        np.linalg.inv(covariance / np.outer(sigma, sigma)), best.index, best.index
    )
    free = best.index.drop(slow)
    held = np.linalg.inv(fisher.loc[free, free]) * np.outer(sigma[free], sigma[free])
    fast = info | {
        "params": info["params"] | best[slow].to_dict(),
        "sampler": {"mcmc": {"covmat": held, "covmat_params": list(free)}},
    }
    judge_chain("CAMB", chain(fast, 1500), best, pd.Series(np.sqrt(np.diag(held)), free))

    judge_chain("its expansion", chain(with_theory(info, expansion(results)), 20_000), best, sigma)


if __name__ == "__main__":
    main()
