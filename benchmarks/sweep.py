"""Random mixes of options, with data made by healpy: are their bandpowers and errors right?

For each mix, the data's mean bandpowers must be the model's, and the theory's through the windows,
and they must scatter as their errors say. The tests run a small set that has every pair of options.
"""

import argparse
import json
import logging
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import combinations, islice
from pathlib import Path
from typing import Any

import numpy as np

import nilcps
from sweep_ground import has_ground
from sweep_mixes import OPTIONS, Array, Mix

# In standard errors of a mean over the skies. Chance passes this once in 150,000 bins.
LARGEST_PULL = 4.5
# What the narrow-kernel approximation may miss, beyond the sampling error of a scatter.
ERROR_TOLERANCE = 0.15
# GNILC takes longer than all the rest of a sky.
TEMPLATE_SKIES = 12
PAIRS = Path(__file__).with_name("sweep_pairs.jsonl")
REMOVING_NOISE = ("cross_split", "noise_debias")


@dataclass(frozen=True)
class Outcome:
    pulls: dict[str, Array]
    """By comparison, with shape (spectrum, bin)."""
    error_ratios: dict[str, Array]
    """By estimator, the stated error over the scatter, with shape (spectrum, bin)."""
    skies: int

    def faults(self) -> list[str]:
        lines = [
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
                    lines.append(f"{name} error / scatter: {np.round(ratios, 2).tolist()}")
                    break
        return lines


def is_valid(choice: dict[str, Any]) -> bool:
    mix = Mix(choice, nside=4)
    try:
        nilcps.Ilc.from_config(mix.config(np.zeros((4, mix["splits"], 1, 12))))
    except nilcps.InputError:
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
    of_maps += choice["variant"] * of_maps / 2 + has_ground(choice) * of_maps
    return float(of_maps * (3 + choice["foregrounds"] + 4 * (choice["groups"] == "ratio")))


@cache
def every_pair() -> list[dict[str, Any]]:
    """Those of `choose_pairs`, which is too slow for each test process to call."""
    defaults = {key: values[0] for key, values in OPTIONS.items()}
    return [defaults | json.loads(line) for line in PAIRS.read_text().splitlines()]


def store_pairs() -> None:
    changes = ({k: v for k, v in choice.items() if v != OPTIONS[k][0]} for choice in choose_pairs())
    PAIRS.write_text("".join(json.dumps(change) + "\n" for change in changes))


def choose_pairs(candidates: int = 600) -> list[dict[str, Any]]:
    """Few and cheap mixes that hold every pair of values that many random ones do."""
    pool = list(islice(random_choices(np.random.default_rng(0)), candidates))
    pairs = [pairs_in(choice) for choice in pool]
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


def _field(label: str) -> str:
    return label[-1] if "_" in label else "T"


class _Skies:
    """Takes the data and the model of one mix through the same ILC and workspace."""

    def __init__(self, mix: Mix, seed: int) -> None:
        self._mix, self._rng = mix, np.random.default_rng(seed)
        self._ilc = nilcps.Ilc.from_config(mix.config(mix.observe(self._rng)) | {"seed": seed})
        self._workspace = self._ilc.workspace()
        self._gnilc = nilcps.Gnilc(self._ilc) if mix["foregrounds"] else None
        # A draw may look ahead to the next one's model.
        self._model = lru_cache(1)(self._ilc.simulate)
        self.templates: list[list[Array]] = []
        """Of the data and of the model, in each sky."""
        self.estimators = ["auto", "cross_split"][: 1 + (mix["splits"] > 1)]

    def _theory(self, weights: nilcps.Weights) -> Array:
        by_field = dict(zip("TEB", self._mix.theory, strict=True))
        fields = (map(_field, pair) for pair in self._workspace.spectra)
        return self._workspace.expected([by_field[f] * (f == g) for f, g in fields], weights)

    def draw(self, number: int) -> dict[str, Array]:
        """Arrays with shape (estimator, spectrum, bin), or without the first axis."""
        data = self._ilc.prepare(self._mix.channel_maps(self._rng), check=False)
        model = self._model(number)
        of_data, of_model = self._ilc.fit(data), self._ilc.fit(model)
        power, error = self._measured(data, of_data)
        result = {"data": power, "model": self._measured(model, of_model)[0]}
        result |= {"signal": self._signal(model, of_model), "deviation": power, "error": error}
        result |= {"theory": self._theory(of_data)}
        if self._gnilc and number < TEMPLATE_SKIES:
            pairs = (data, of_data), (model, of_model)
            self.templates.append([self._gnilc.template(*p, self._workspace).power for p in pairs])
        # Under a wide beam, few modes set a pixel ILC's weights.
        few_modes = self._mix["domain"] == "pixel" and self._mix["common_beam"]
        if self._mix["covariance"] in REMOVING_NOISE or few_modes:
            # Errors hold for given weights, and these weights change the noise from sky to sky.
            other = self._model(number + 1)
            powers, errors = np.stack([self._measured(sky, of_model) for sky in (data, other)], 1)
            result |= {"deviation": np.subtract(*powers) / np.hypot(*errors)}
            result |= {"error": np.ones_like(error)}
        return result

    def _measured(self, components: dict[str, Any], weights: nilcps.Weights) -> Array:
        """The bandpowers and their errors."""
        by_estimator = self._workspace.measure(weights.apply(components))
        chosen = [by_estimator[name] for name in self.estimators]
        return np.array([[each.power for each in chosen], [each.error for each in chosen]])

    def _signal(self, model: dict[str, Any], weights: nilcps.Weights) -> Array:
        """The model's signal, less what a run reports of it as leakage and in mask_effect.csv."""
        maps = weights.apply({"cmb": model["cmb"]})
        signal, tables = self._workspace.bandpowers(maps), self._workspace.budget(maps)
        budget, masks = tables["bandpower_budget"], tables["mask_effect"]
        reported = {p: np.zeros(signal.shape[-1]) for p, _ in self._workspace.spectra}
        for name, rows in budget[budget["part"] == "leakage"].groupby("p"):
            reported[str(name)] += rows["power"].to_numpy()
        for name, rows in () if self._mix.signal_is_exact else masks.groupby("p"):
            reported[str(name)] += (rows["signal"] - rows["unmasked"]).to_numpy()
        # A map times its variant has the mean of their two changes.
        for row, (p, q) in enumerate(self._workspace.spectra):
            signal[row] -= (reported[p] + reported[q]) / 2 * (_field(p) == _field(q))
        return signal


def run(mix: Mix, count: int, seed: int = 0) -> Outcome:
    skies = _Skies(mix, seed)
    drawn = [skies.draw(number) for number in range(count)]
    data, model, signal, deviation, error, theory = (
        np.array([of_sky[name] for of_sky in drawn]) for name in drawn[0]
    )

    def pulls(*terms: Array) -> Array:
        """Of a sum of independent means, which should be zero."""
        variance = sum(term.var(axis=0, ddof=1) / len(term) for term in terms)
        return sum(term.mean(axis=0) for term in terms) / np.sqrt(variance)

    compared, ratios = {}, {}
    for at, name in enumerate(skies.estimators):
        compared[f"{name} data − model"] = pulls(data[:, at], -model[:, at])
        compared[f"{name} data − theory"] = pulls(data[:, at] - theory, signal - model[:, at])
        ratios[name] = np.sqrt(
            np.mean(error[:, at] ** 2, axis=0) / deviation[:, at].var(axis=0, ddof=1)
        )
    if skies.templates:
        of_data, of_model = np.swapaxes(skies.templates, 0, 1)
        compared["template of the data − the model's"] = pulls(of_data, -of_model)
    return Outcome(compared, ratios, count)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mixes", type=int, default=24)
    parser.add_argument("--skies", type=int, default=60)
    parser.add_argument("--nside", type=int, default=32)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--pairs", action="store_true", help="only choose the tests' mixes again")
    options = parser.parse_args()
    if options.pairs:
        store_pairs()
        return
    logging.disable(logging.WARNING)
    choices = random_choices(np.random.default_rng(options.seed))
    outcomes = []
    for number in range(options.mixes):
        mix = Mix(next(choices), options.nside)
        outcomes.append(run(mix, options.skies, options.seed + number))
        print(f"{number}: {mix}", *outcomes[-1].faults(), sep="\n    FAULT ", flush=True)
    pulls = np.concatenate(
        [pull.ravel() for outcome in outcomes for pull in outcome.pulls.values()]
    )
    ratios = np.concatenate(
        [r.ravel() for outcome in outcomes for r in outcome.error_ratios.values()]
    )
    print(f"{len(pulls)} pulls: rms {np.std(pulls):.2f}, largest {np.abs(pulls).max():.1f}")
    print(
        "error / scatter, percentiles 1, 16, 50, 84, 99:",
        np.percentile(ratios, [1, 16, 50, 84, 99]).round(2),
    )
    faulty = sum(bool(outcome.faults()) for outcome in outcomes)
    sys.exit(f"{faulty} of {len(outcomes)} mixes have a fault" if faulty else 0)


if __name__ == "__main__":
    main()
