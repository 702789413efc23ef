"""Legs, ready for the term jobs."""

from pathlib import Path

from nilcps._files import store
from nilcps._ilc.weights import ScaleWeights
from nilcps._sky.component import SkyComponent
from nilcps._terms.legs import single_leg, summed_legs


def single(channel: int, sky: Path, weights: Path, legs: Path) -> None:
    component, scale = store.load(sky, SkyComponent), store.load(weights, ScaleWeights)
    store.save(legs, single_leg(component, channel, scale))


def summed(sky: Path, weights: list[Path], legs: Path) -> None:
    component, scales = store.load(sky, SkyComponent), store.load_all(weights, ScaleWeights)
    store.save(legs, summed_legs(component, scales))
