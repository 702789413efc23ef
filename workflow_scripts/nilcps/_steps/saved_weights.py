"""How every backend hands over the weights of a scale."""

import logging
from pathlib import Path

from nilcps._files import store
from nilcps._ilc.weights import Solution
from nilcps._sphere.harmonics import lmax_of

_log = logging.getLogger(__name__)


def save_solution(solution: Solution, channels: list[str], weights: Path, discarded: Path) -> None:
    _log.info("the weights end at ℓ = %d", lmax_of(solution.kept.fields))
    for name, fields in zip(channels, solution.kept.fields.swapaxes(0, 1), strict=True):
        if not fields.any():
            _log.warning("channel %s is dropped: its beam does not resolve this scale", name)
    store.save(weights, solution.kept)
    store.save(discarded, solution.discarded)
