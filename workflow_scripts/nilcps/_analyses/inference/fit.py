"""From simulations and the data to a posterior, its checks and its biases."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nilcps._analyses.inference import checks
from nilcps._analyses.inference.compression import Compression, Features
from nilcps._analyses.inference.neglected_terms import MASTER_ONLY
from nilcps._analyses.inference.posterior import Likelihood, Samples
from nilcps._analyses.inference.shifts import shift_table
from nilcps._analyses.inference.summary import Summary
from nilcps._defaults import ONE_SIGMA, TWO_SIGMA
from nilcps._types import Array
from nilcps._warnings import warn

Priors = Mapping[str, tuple[float, float]]

_SAMPLES = 16_384
_FEWEST_SAMPLES = 500
_ENOUGH_SKIES = 200
_LARGEST_BIAS = 0.3
# The data are strange if fewer simulations than this share are stranger.
_STRANGE = 0.005


@dataclass(frozen=True)
class Inference:
    posterior: pd.DataFrame
    calibration: pd.DataFrame
    left_out: pd.DataFrame
    shifts: pd.DataFrame
    samples: pd.DataFrame
    log_likelihoods: Array
    """Of the samples."""
    effective_samples: float
    upper_limits: dict[str, float]
    """At 95%, for parameters that the data do not tell from zero."""
    warnings: list[str]
    """Why the posterior should not be trusted, each with what to do."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """By the name of their file."""
        return {
            name: table for name, table in vars(self).items() if isinstance(table, pd.DataFrame)
        }

    def record(self) -> dict[str, Any]:
        """The headline results, as plain values."""
        shifts = self.shifts[self.shifts["term"] == MASTER_ONLY].drop(columns=["component", "term"])
        rows = self.posterior.merge(self.calibration).merge(shifts)
        return {
            "parameters": rows.to_dict("records"),
            "skies": int(self.left_out["sky"].nunique()),
            "effective_samples": round(self.effective_samples),
            "upper_limits": self.upper_limits,
            "doubts": self.warnings,
        }


def infer(
    priors: Priors,
    truths: Array,
    simulations: Summary,
    data: Summary,
    bins: int,
    fiducial: Summary,
    contributions: Array,
    components: Sequence[str],
    tensors: Mapping[str, float],
) -> Inference:
    """``fiducial`` are at the config's own parameters, with their ``term_bandpowers``."""
    names = list(priors)
    low, high = np.transpose(list(priors.values()))
    span = high - low
    parameters = (truths - low) / span

    features = Features(simulations.covariance.mean(axis=0), bins)
    fits, extras = features(simulations)
    compress = Compression(fits, extras, parameters)
    likelihood = Likelihood(compress.left_out, parameters)
    summary = compress(*features(data))
    samples = likelihood.posterior(summary[0], _SAMPLES)
    intervals = np.array([samples.interval(at, ONE_SIGMA) for at in range(len(names))])

    left_out = checks.left_out_results(fits, extras, parameters)
    which = left_out["parameter"].to_numpy()
    left_out = left_out.assign(
        parameter=np.array(names)[which],
        truth=low[which] + span[which] * left_out["truth"],
        mean=low[which] + span[which] * left_out["mean"],
        sigma=span[which] * left_out["sigma"],
    )
    calibration = checks.calibration(left_out)
    stranger = checks.strangeness(extras, compress.left_out, features(data)[1], summary)
    limits, touching = _edges(samples, priors)
    problems = _problems(calibration, len(simulations), stranger, touching)
    if samples.effective_size < _FEWEST_SAMPLES:
        problems.append(
            f"The posterior rests on only {samples.effective_size:.0f} effective samples. "
            "Narrow the priors, or infer fewer parameters."
        )
    for problem in problems:
        warn(problem)

    shifts = shift_table(
        lambda simulations: compress(*features(simulations)),
        dict(zip(names, span * samples.sigma, strict=True)),
        fiducial,
        contributions,
        components,
        tensors,
    )

    posterior = {
        "parameter": names,
        "mean": low + span * samples.mean,
        "sigma": span * samples.sigma,
    }
    posterior |= dict(zip(("low", "high"), low + span * intervals.T, strict=True))
    points = pd.DataFrame(low + span * samples.points, columns=names)
    points.insert(0, "weight", samples.weights, allow_duplicates=True)
    return Inference(
        pd.DataFrame(posterior),
        calibration,
        left_out,
        shifts,
        points,
        likelihood.log_density(summary[0], samples.points),
        samples.effective_size,
        limits,
        problems,
    )


def _edges(samples: Samples, priors: Priors) -> tuple[dict[str, float], list[str]]:
    """Zero is a physical limit. Any other edge that the posterior reaches is the prior's."""
    limits, touching = {}, []
    for at, (name, (low, high)) in enumerate(priors.items()):
        start, end = samples.interval(at, TWO_SIGMA)
        if start == 0 and low == 0:
            limits[name] = high * end
        if (start == 0 and low > 0) or end == 1:
            touching.append(name)
    return limits, touching


def _problems(
    calibration: pd.DataFrame, simulations: int, stranger: float, touching: list[str]
) -> list[str]:
    lines = []
    if simulations < _ENOUGH_SKIES:
        lines.append(
            f"{simulations} simulations are too few to calibrate the posterior. Raise "
            f"inference.skies to {_ENOUGH_SKIES} or more; those that exist are kept."
        )
    for name, bias, *coverages in calibration.itertuples(index=False):
        # Three times the sampling error, so that a sound posterior passes.
        missed = any(
            abs(coverage - share) > 3 * math.sqrt(share * (1 - share) / simulations) + 0.01
            for coverage, share in zip(coverages, (ONE_SIGMA, TWO_SIGMA), strict=True)
        )
        if missed or abs(bias) > max(_LARGEST_BIAS, 3 / math.sqrt(simulations)):
            lines.append(
                f"The posterior of {name} fails its calibration: a bias of {bias:.2f}σ, and "
                f"coverages of {coverages[0]:.0%} and {coverages[1]:.0%}. Raise inference.skies, "
                "or narrow the prior."
            )
    lines += [
        f"The posterior of {name} touches an edge of its prior. Widen inference.parameters.{name}."
        for name in touching
    ]
    if stranger < _STRANGE:
        lines.append(
            f"The data look like none of the {simulations} simulations, so the posterior may be "
            "biased. Check the priors, and the model's foregrounds, noise and beams."
        )
    return lines
