"""Whether a posterior can be trusted: on simulations left out of the fit, and on the data."""

import numpy as np
import pandas as pd
from sklearn.covariance import LedoitWolf
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold

from nilcps._analyses.inference.compression import Compression
from nilcps._analyses.inference.posterior import Likelihood, polynomial
from nilcps._defaults import ONE_SIGMA, TWO_SIGMA
from nilcps._types import Array

_FOLDS = 10
_SAMPLES = 2048


def left_out_results(fits: Array, extras: Array, parameters: Array) -> pd.DataFrame:
    """The posterior of each sky, from a regression and a likelihood that have not seen it."""
    rows = []
    for train, test in KFold(_FOLDS).split(parameters):
        compress = Compression(fits[train], extras[train], parameters[train])
        likelihood = Likelihood(compress.left_out, parameters[train])
        for simulation, summary in zip(test, compress(fits[test], extras[test]), strict=True):
            samples = likelihood.posterior(summary, _SAMPLES)
            for at, truth in enumerate(parameters[simulation]):
                intervals = (samples.interval(at, share) for share in (ONE_SIGMA, TWO_SIGMA))
                inside = [low <= truth <= high for low, high in intervals]
                rows.append((simulation, at, truth, samples.mean[at], samples.sigma[at], *inside))
    columns = ["sky", "parameter", "truth", "mean", "sigma", "within_68", "within_95"]
    return pd.DataFrame(rows, columns=columns)


def calibration(left_out: pd.DataFrame) -> pd.DataFrame:
    pulls = (left_out["mean"] - left_out["truth"]) / left_out["sigma"]
    return (
        left_out.assign(pull=pulls)
        .groupby("parameter", sort=False)
        .agg(
            bias_over_sigma=("pull", "mean"),
            coverage_68=("within_68", "mean"),
            coverage_95=("within_95", "mean"),
        )
        .reset_index()
    )


def strangeness(
    traits: Array, summaries: Array, observed_traits: Array, observed_summary: Array
) -> float:
    """The share of simulations that lie further than the data from what their summary predicts.

    Distances are Mahalanobis's, each from a fit that has not seen that sky.
    """
    varying = traits.std(axis=0) > 1e-9 * np.abs(traits).mean(axis=0)
    traits, observed_traits = traits[:, varying], observed_traits[:, varying]
    terms = polynomial(len(summaries), summaries.shape[1], 2)
    shares = []
    for train, test in KFold(_FOLDS).split(traits):
        trend = LinearRegression().fit(terms.transform(summaries[train]), traits[train])
        left = traits - trend.predict(terms.transform(summaries))
        # Data beyond the prior are not to be explained by extrapolation.
        within = np.clip(observed_summary, summaries.min(axis=0), summaries.max(axis=0))
        observed_left = observed_traits - trend.predict(terms.transform(within))
        scale = left[train].std(axis=0) + 1e-300
        spread = LedoitWolf().fit(left[train] / scale)
        shares += list(
            spread.mahalanobis(left[test] / scale) >= spread.mahalanobis(observed_left / scale)
        )
    return float(np.mean(shares))
