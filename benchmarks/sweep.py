"""Random mixes of options, with data made by healpy: are their bandpowers and errors right?

For each mix, the data's mean bandpowers must be the model's, and the theory's through the windows,
and they must scatter as their errors say. The tests run a small set that has every pair of options.
"""

import argparse
import logging
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import combinations, islice
from pathlib import Path
from typing import Any

import numpy as np

from nilcps import InputError
from nilcps._analyses.foregrounds.separation import separate, template_of
from nilcps._analyses.registry import plan_of
from nilcps._api.analyse import with_arrays
from nilcps._config.load import validate
from nilcps._files import store
from nilcps._pipeline.ilc import ilc_of
from nilcps._pipeline.simulator import simulator_of
from nilcps._pipeline.weights import Weights
from nilcps._pipeline.workspace import workspace_of
from nilcps._setup.design import design_of
from nilcps._setup.earlier_run import EarlierRun
from nilcps._sky.component import Components
from nilcps._spectra.bandpower_budget import component_bandpowers
from nilcps._spectra.bandpowers import AUTO, CROSS_SPLIT, under_mask
from nilcps._sphere.harmonics import cross_spectra, power
from nilcps._terms.propagation import joined, propagate_with_legs
from nilcps._types import Array
from sweep_mixes import OPTIONS, Mix

# In standard errors of a mean over the skies. Chance passes this once in 150,000 bins.
LARGEST_PULL = 4.5
# What the narrow-kernel approximation may miss, beyond the sampling error of a scatter.
ERROR_TOLERANCE = 0.15
# GNILC takes longer than all the rest of a sky.
TEMPLATE_SKIES = 12
REMOVING_NOISE = ("cross_split", "noise_debias")


@dataclass(frozen=True)
class Outcome:
    pulls: dict[str, Array]
    """By comparison, with shape (spectrum, bin)."""
    error_ratios: dict[str, Array]
    """By estimator, the stated error over the scatter, with shape (spectrum, bin)."""
    skies: int

    def faults(self) -> list[str]:
        found = [
            f"{name}: {np.round(pulls, 1).tolist()} standard errors"
            for name, pulls in self.pulls.items()
            if not np.abs(pulls).max() < LARGEST_PULL
        ]
        for name, ratios in self.error_ratios.items():
            for values, count in (
                (np.log(ratios), 1),
                (np.log(ratios).mean(axis=1), ratios.shape[1]),
            ):
                allowed = ERROR_TOLERANCE + 3.5 / np.sqrt(2 * self.skies * count)
                if not np.abs(values).max() < allowed:
                    found.append(f"{name} error / scatter: {np.round(ratios, 2).tolist()}")
                    break
        return found


def is_valid(choice: dict[str, Any]) -> bool:
    mix = Mix(choice, nside=4)
    try:
        validate(with_arrays(mix.config(np.zeros((3, mix["splits"], 1, 12)))))
    except InputError:
        return False
    return True


def random_choices(rng: np.random.Generator) -> Iterator[dict[str, Any]]:
    while True:
        choice = {key: values[rng.integers(len(values))] for key, values in OPTIONS.items()}
        if is_valid(choice):
            yield choice


def pairs_in(choice: dict[str, Any]) -> set[Any]:
    return set(combinations(choice.items(), 2))


def _cost(choice: dict[str, Any]) -> float:
    """Roughly, of one sky."""
    of_maps = 1 + (choice["fields"] != "T") * (1 + 2 * choice["finer_data"])
    return float(of_maps * (3 + choice["foregrounds"] + 4 * (choice["groups"] == "ratio")))


@cache
def every_pair(candidates: int = 600) -> list[dict[str, Any]]:
    """Few and cheap mixes that hold every pair of values that many random ones do."""
    pool = list(islice(random_choices(np.random.default_rng(0)), candidates))
    pairs = [pairs_in(one) for one in pool]
    left, chosen = set().union(*pairs), []

    def worth(choice: dict[str, Any]) -> float:
        return len(pairs_in(choice) & left) / _cost(choice)

    while left:
        best = pool[max(range(len(pool)), key=lambda at: len(pairs[at] & left) / _cost(pool[at]))]
        for key, values in 2 * list(OPTIONS.items()):
            for other in [best | {key: value} for value in values]:
                if worth(other) > worth(best) and is_valid(other):
                    best = other
        chosen.append(best)
        left -= pairs_in(best)
    return chosen


class _Skies:
    """Takes the data and the model of one mix through the pipeline, with one set-up for all."""

    def __init__(self, mix: Mix, seed: int) -> None:
        self._mix, self._rng = mix, np.random.default_rng(seed)
        self._maps = mix.observe(self._rng)
        setup = plan_of(validate(with_arrays(mix.config(self._maps) | {"seed": seed}))).setup
        self._workspace = workspace_of(setup.workspace_settings, setup.edges)
        self._layout, self._bins = setup.layout, self._workspace.coupling
        self._ilc = ilc_of(setup.ilc_settings)
        self._of_gnilc = {f: design_of(settings) for f, settings in setup.gnilc_settings.items()}
        self._setup = setup
        self.templates: list[list[Array]] = []
        """Of the data and of the model, in each sky."""
        self._data = simulator_of(setup, "data").draw
        # A draw may look ahead to the next one's model.
        self._model = lru_cache(1)(simulator_of(setup, "model").draw)
        self._pairs = tuple(np.transpose(setup.layout.pairs))
        self.estimators = [AUTO, CROSS_SPLIT][: 1 + (mix["splits"] > 1)]

    @property
    def theory(self) -> Array:
        p, q = self._pairs
        spectra = (p == q)[:, None] * self._mix.theory[p, : self._mix.lmax + 1]
        return np.einsum("sbl,sl->sb", self._bins.windows[p, q], spectra)

    def draw(self, number: int) -> dict[str, Array]:
        """Arrays with shape (estimator, spectrum, bin), or without the first axis."""
        self._maps[:] = self._mix.observe(self._rng)  # The config holds views of them.
        data, model = self._data(number), self._model(number)
        of_data, of_model = (self._ilc.fit(sky) for sky in (data, model))
        power, error = self._measured(data, of_data)
        found = {"data": power, "model": self._measured(model, of_model)[0]}
        found |= {"signal": self._signal(model, of_model), "deviation": power, "error": error}
        if self._of_gnilc and number < TEMPLATE_SKIES:
            self.templates.append([self._template(data, of_data), self._template(model, of_model)])
        if number == 0:
            self._check_as_an_earlier_run(of_data)
        # Under a wide beam, few modes set a pixel ILC's weights.
        few_modes = self._mix["domain"] == "pixel" and self._mix["common_beam"]
        if self._mix["covariance"] in REMOVING_NOISE or few_modes:
            # Errors hold for given weights, and these weights change the noise from sky to sky.
            other = self._model(number + 1)
            powers, errors = np.stack([self._measured(sky, of_model) for sky in (data, other)], 1)
            found |= {"deviation": np.subtract(*powers) / np.hypot(*errors), "error": error / error}
        return found

    def _measured(self, sky: Components, weights: Weights) -> Array:
        found = self._workspace.measure(weights.apply(sky))
        return np.array([[found[one].power, found[one].error] for one in self.estimators]).swapaxes(
            0, 1
        )

    def _template(self, sky: Components, weights: Weights) -> Array:
        fields = {f: separate(design, sky, f, False) for f, design in self._of_gnilc.items()}
        return template_of(fields, weights, self._workspace).power

    def _check_as_an_earlier_run(self, weights: Weights) -> None:
        """That backend must accept the weights of any mix, and give them back."""
        setup = self._setup
        with tempfile.TemporaryDirectory() as folder:
            record = {"preserved": [], "fields": self._layout.preserved, "components": ["cmb"]}
            record |= {"channels": setup.config.channel_names, "config": {}}
            store.save_record(Path(folder, "run.json"), record)
            earlier = EarlierRun(folder, None)
            for f, scales in weights.scales.items():
                for n, scale in enumerate(scales):
                    store.save(earlier.path(f, n), scale)
                    found = earlier.solution(
                        setup.ilc_settings[f], self._ilc.designs[f], f, n, None
                    )
                    np.testing.assert_array_equal(found.kept.alm, scale.alm)

    def _signal(self, model: Components, weights: Weights) -> Array:
        """The model's signal, less what the run reports of it as leakage and in mask_effect.csv."""
        layout, bins = self._layout, self._bins
        parts = {
            f: propagate_with_legs(one, weights.scales[f], [True])[0]
            for f, one in model["cmb"].items()
        }
        signal = under_mask(joined(layout, parts), bins)
        found = bins.bandpowers(cross_spectra(signal.alm, signal.alm))[self._pairs]
        for at in range(len(layout.maps)):
            row = layout.pairs.index((at, at))
            if signal.leakage is not None:
                found[row] -= bins.autos(power(signal.leakage))[at]
            if not self._mix.signal_is_exact:
                found[row] -= component_bandpowers({"cmb": signal}, bins, layout).mask_effect[row]
        return found


def run(mix: Mix, count: int, seed: int = 0) -> Outcome:
    skies = _Skies(mix, seed)
    drawn = [skies.draw(number) for number in range(count)]
    data, model, signal, deviation, error = (
        np.array([one[name] for one in drawn]) for name in drawn[0]
    )

    def pulls(*terms: Array) -> Array:
        """Of a sum of independent means, which should be zero."""
        variance = sum(one.var(axis=0, ddof=1) / len(one) for one in terms)
        return sum(one.mean(axis=0) for one in terms) / np.sqrt(variance)

    found, ratios = {}, {}
    for at, name in enumerate(skies.estimators):
        found[f"{name} data − model"] = pulls(data[:, at], -model[:, at])
        found[f"{name} data − theory"] = pulls(data[:, at] - skies.theory, signal - model[:, at])
        ratios[name] = np.sqrt(
            np.mean(error[:, at] ** 2, axis=0) / deviation[:, at].var(axis=0, ddof=1)
        )
    if skies.templates:
        of_data, of_model = np.swapaxes(skies.templates, 0, 1)
        found["template of the data − the model's"] = pulls(of_data, -of_model)
    return Outcome(found, ratios, count)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mixes", type=int, default=24)
    parser.add_argument("--skies", type=int, default=60)
    parser.add_argument("--nside", type=int, default=32)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    choices = random_choices(np.random.default_rng(options.seed))
    outcomes = []
    for number in range(options.mixes):
        mix = Mix(next(choices), options.nside)
        outcomes.append(run(mix, options.skies, options.seed + number))
        print(f"{number}: {mix}", *outcomes[-1].faults(), sep="\n    FAULT ", flush=True)
    pulls = np.concatenate([one.ravel() for found in outcomes for one in found.pulls.values()])
    ratios = np.concatenate([r.ravel() for found in outcomes for r in found.error_ratios.values()])
    print(f"{len(pulls)} pulls: rms {np.std(pulls):.2f}, largest {np.abs(pulls).max():.1f}")
    print(
        "error / scatter, percentiles 1, 16, 50, 84, 99:",
        np.percentile(ratios, [1, 16, 50, 84, 99]).round(2),
    )
    faulty = sum(bool(one.faults()) for one in outcomes)
    sys.exit(f"{faulty} of {len(outcomes)} mixes have a fault" if faulty else 0)


if __name__ == "__main__":
    main()
