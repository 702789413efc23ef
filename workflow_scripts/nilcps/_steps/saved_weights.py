"""How every backend hands over the weights of a scale."""

import logging
from pathlib import Path

import numpy as np

from nilcps._files import store
from nilcps._ilc.weights import Solution, WeightLabels, discarded_fields
from nilcps._sphere.harmonics import lmax_of
from nilcps._types import Array

_log = logging.getLogger(__name__)


def save_solution(solution: Solution, labels: WeightLabels, weights: Path, discarded: Path) -> None:
    kept = solution.kept
    _log.info("the weights end at ℓ = %d", lmax_of(kept.fields))
    store.save_arrays(weights, store.as_arrays(kept) | store.as_arrays(labels))
    # Only a diagnostic reads this, so single precision is ample.
    rest = solution.discarded.astype(np.float32)
    store.save_arrays(
        discarded, {"window": kept.window, "start": kept.fields.shape[-1], "rest": rest}
    )


def load_discarded(path: Path) -> tuple[Array, Array]:
    """The scale's filter, and the fields of what the band limit removed."""
    stored = store.load_arrays(path, floats=np.float32)
    return stored["window"], discarded_fields(stored["rest"], stored["start"])
