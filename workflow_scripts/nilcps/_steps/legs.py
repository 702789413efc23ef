"""Legs, ready for the term jobs, and the direct propagation that shares their transforms."""

from pathlib import Path

from nilcps._files import store
from nilcps._ilc.weights import ScaleWeights
from nilcps._sky.component import SkyComponent
from nilcps._steps.stored_legs import save_legs
from nilcps._terms.legs import single_leg
from nilcps._terms.propagation import propagate_with_legs


def single(field: str, channel: int, sky: Path, weights: Path, legs: Path) -> None:
    leg = single_leg(
        store.load(sky, SkyComponent, field), channel, store.load(weights, ScaleWeights)
    )
    save_legs(legs, leg.product, field, sky, [weights], channel)


def summed(
    field: str, is_signal: list[bool], sky: Path, weights: list[Path], legs: Path, part: Path
) -> None:
    component, scales = (
        store.load(sky, SkyComponent, field),
        store.OneAtATime(weights, ScaleWeights),
    )
    propagated, product = propagate_with_legs(component, scales, is_signal)
    store.save_groups(part, {field: propagated}, narrow=True)
    save_legs(legs, product, field, sky, weights)
