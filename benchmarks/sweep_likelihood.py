"""The likelihood under the sweep's mixes of options, on maps that healpy makes.

The amplitude of each field is fitted to many skies. Its pulls must have a mean of 0 and an rms of
1, and χ² must be as expected.
"""

import argparse
import logging
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from cosmology_trials import Trials, pulls_of
from nilcps._analyses.likelihood.fit import best_fit
from nilcps._pipeline.notebook.arguments import with_arrays
from nilcps._types import Array
from sweep import ERROR_TOLERANCE, LARGEST_PULL, REMOVING_NOISE, every_pair
from sweep_mixes import Mix

# The mixes' spectra are power laws. These stand in for the amplitudes of T, E and B.
STAND_INS = ("Alens", "nnu", "r")


@dataclass(frozen=True)
class Outcome:
    pulls: Array
    """Shape (sky, field)."""
    chi2: Array
    """Over its degrees of freedom."""

    def __str__(self) -> str:
        mean, rms = self.pulls.mean(axis=0).round(2), self.pulls.std(axis=0).round(2)
        return (
            f"mean pulls {mean}, their rms {rms}, χ² per degree of freedom {self.chi2.mean():.2f}"
        )

    @property
    def is_faulty(self) -> bool:
        count = len(self.pulls)
        # The templates come from as many skies, and their error is the same in every fit.
        is_biased = np.abs(self.pulls.mean(axis=0)) > LARGEST_PULL * np.sqrt(2 / count)
        allowed = ERROR_TOLERANCE + 3.5 / np.sqrt(2 * count)
        spreads = np.log([*self.pulls.std(axis=0), np.sqrt(self.chi2.mean())])
        return bool(is_biased.any() or np.abs(spreads).max() > allowed)


def choices() -> list[dict[str, Any]]:
    """Every pair of options, but for debiased weights. A run warns that those spoil a fit."""
    return [
        choice | {"covariance": "auto"} if choice["covariance"] in REMOVING_NOISE else choice
        for choice in every_pair()
    ]


def run(mix: Mix, count: int, seed: int = 0) -> Outcome:
    rng = np.random.default_rng(seed)
    maps = mix.observe(rng)
    config = mix.config(maps) | {"seed": seed, "likelihood": {"skies": count}}
    spectra = np.vstack([mix.theory, 0 * mix.theory[0]])
    trials = Trials(with_arrays(config), spectra)
    truth = dict.fromkeys(STAND_INS[: len(mix["fields"])], 1.0)

    def theory(point: Mapping[str, float]) -> Array:
        return spectra * np.array([*(point.get(n, 1) for n in STAND_INS), 1])[:, None]

    # The dust has the signal's own spectra, so only a prior can tell them apart.
    known, fits = dict.fromkeys(["A_dust", "A_noise"], (1, 1e-3)), []
    for _ in range(count):
        for held, new in zip(chain(*maps), chain(*mix.observe(rng)), strict=True):
            held[:] = new  # The config holds these very arrays.
        fits.append(best_fit(trials.likelihood(0), theory, truth, known))
    chi2 = np.array([fit.chi2 / fit.dof for fit in fits])
    return Outcome(pulls_of(fits, truth).to_numpy(), chi2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skies", type=int, default=60)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    outcomes = []
    for number, choice in enumerate(choices()):
        outcomes.append(of_mix := run(Mix(choice), options.skies, number))
        print(f"{number}: {Mix(choice)}\n    {'FAULT ' * of_mix.is_faulty}{of_mix}", flush=True)
    pulls = np.concatenate([outcome.pulls.ravel() for outcome in outcomes])
    chi2 = np.mean([outcome.chi2 for outcome in outcomes])
    print(f"pulls: mean {pulls.mean():.2f}, rms {pulls.std():.2f}; reduced χ² {chi2:.2f}")
    faulty = sum(outcome.is_faulty for outcome in outcomes)
    sys.exit(f"{faulty} of {len(outcomes)} mixes have a fault" if faulty else 0)


if __name__ == "__main__":
    main()
