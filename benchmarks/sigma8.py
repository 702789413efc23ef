"""The errors of a y map's bandpowers and of σ₈, against the scatter of many skies."""

import argparse
from typing import Any

import numpy as np
import pandas as pd

from common import example, verdict
from y_trials import YTrials, coverage

CASES = ("all", "masked", "jackknife")


def config_of(case: str, templates: int) -> dict[str, Any]:
    """The example, with Ω_m and B known. Its mock has another σ₈ and another CIB than its model."""
    config = example("sigma8")
    priors = {name: prior for name, prior in config["likelihood"]["priors"].items() if "A_" in name}
    config["likelihood"] = {"parameters": ["sigma_8"], "priors": priors, "skies": templates}
    if case != "masked":
        del config["bandpowers"]["mask_clusters"], priors["A_masked_clusters"]
    if case == "jackknife":
        del config["components"], config["likelihood"]
    return config


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--skies", type=int, default=200)
    parser.add_argument("--templates", type=int, default=40, help="the likelihood's simulations")
    options = parser.parse_args()
    trials = YTrials(config_of(options.case, options.templates))
    skies = [trials.sky(number) for number in range(options.skies)]

    ratios = np.array([sky.signal / sky.theory for sky in skies])
    print(f"The skies' tSZ over the theory, mean: {ratios.mean(axis=0).round(3)}")
    print(f"  its error: {(ratios.std(axis=0) / np.sqrt(len(skies))).round(3)}")
    print(f"  median: {np.median(ratios, axis=0).round(3)}")
    for name, shares in (by_kind := coverage(skies)).items():
        print(f"Coverage of {name}: {shares.mean():.1%}, and in each bin {shares.round(2)}")
    # A jackknife cannot know of the clusters that its map lacks, so it has no target.
    shares = by_kind["low to high"]
    for share in () if options.case == "jackknife" else (shares.min(), shares.max()):
        verdict("coverage of a bin", share, "0.60 to 0.76", 0.6 <= share <= 0.76)
    if len((fits := pd.DataFrame([sky.fit for sky in skies])).columns):
        print(fits.describe().round(4).to_string())
        print(f"PTE below 0.05: {(fits['pte'] < 0.05).mean():.1%}")
        mean, rms = fits["pull"].mean(), np.sqrt((fits["pull"] ** 2).mean())
        verdict("mean pull of σ₈", mean, "under 0.2", abs(mean) < 0.2)
        verdict("rms pull of σ₈", rms, "0.85 to 1.15", 0.85 <= rms <= 1.15)


if __name__ == "__main__":
    main()
