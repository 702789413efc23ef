"""Which of several ILCs measures a cross-spectrum or a stack best, with its bias counted.

The CIB can raise some bins and lower others, which would cancel in one amplitude. So the bias is
the rms over the bins, relative to the signal.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nilcps._analyses.cross.coupling import CrossCoupling
from nilcps._analyses.cross.measurement import CrossEstimator
from nilcps._analyses.cross.tracers import Tracer
from nilcps._analyses.deprojections.choice import SIGNIFICANT
from nilcps._analyses.stacks.apertures import Apertures
from nilcps._analyses.stacks.photometry import stacked
from nilcps._pipeline.weights import Weights
from nilcps._pipeline.workspace import Workspace
from nilcps._sky.component import Components, only
from nilcps._types import Array


@dataclass(frozen=True)
class Traced:
    """The T maps of one ILC times a tracer, or on a catalogue. Its names are stored keys."""

    values: Array
    """With shape (p, bin or radius)."""
    deviations: Array
    """With shape (region, p, bin or radius). Their outer products add up to the covariance."""
    signal: Array | None = None
    signal_deviations: Array | None = None
    """The same of the model's signal alone."""

    @property
    def of_signal(self) -> "Traced":
        assert self.signal is not None, "only asked of the model"
        assert self.signal_deviations is not None
        return Traced(self.signal, self.signal_deviations)


def traced(
    components: Components,
    weights: Weights,
    workspace: Workspace,
    tracers: Sequence[Tracer],
    coupling: CrossCoupling | None,
    apertures: Sequence[Apertures],
    is_model: bool,
) -> dict[str, Traced]:
    """By ``cross NAME`` and ``stack NAME``."""
    layout, rows = weights.layout, weights.layout.rows("T")
    estimator = coupling and CrossEstimator(
        tracers, coupling, workspace.coupling, weights.scales, layout
    )

    def measured(alm: Array) -> dict[str, Traced]:
        stacks = {each.name: stacked(alm, each)[0] for each in apertures}
        result = {
            f"stack {name}": Traced(each.values, each.deviations) for name, each in stacks.items()
        }
        if estimator:
            masked = estimator.masked(alm)
            each = zip(
                tracers, estimator.bandpowers(masked), estimator.deviations(masked), strict=True
            )
            result |= {f"cross {tracer.name}": Traced(*arrays) for tracer, *arrays in each}
        return result

    whole = measured(weights.apply(components).propagated.alm[rows])
    if not is_model:
        return whole
    signals = list(layout.signals.values())[rows]
    alone = {
        y: weights.apply(only(components, {y} & components.keys())).propagated.alm
        for y in {*signals}
    }
    of_signal = measured(np.array([alone[y][p] for p, y in enumerate(signals)]))
    return {
        key: replace(
            each, signal=of_signal[key].values, signal_deviations=of_signal[key].deviations
        )
        for key, each in whole.items()
    }


def choice_rows(candidates: Mapping[str, Traced], reference: Traced | None, p: int) -> pd.DataFrame:
    """For one map. On the data, a ``reference`` ILC stands for the signal.

    Its noise could pass for a bias, so that is then a lower bound.
    """
    least = np.min(
        [np.sum(each.deviations[:, p] ** 2, axis=0) for each in candidates.values()], axis=0
    )
    signal = (reference or next(iter(candidates.values())).of_signal).values
    shape = np.maximum(np.abs(signal[p]), np.sqrt(least))
    inverse = np.divide(1, least, out=np.zeros_like(least), where=least > 0)
    weights = inverse / (inverse @ shape**2 or 1)
    rows = []
    for name, each in candidates.items():
        truth = reference or each.of_signal
        scatter = (each.deviations - truth.deviations)[:, p] * np.sqrt(weights)
        chance = scatter.T @ scatter
        square = weights @ (each.values - truth.values)[p] ** 2 - np.trace(chance)
        square -= (reference is not None) * SIGNIFICANT * np.sqrt(2) * np.linalg.norm(chance)
        sigma = np.linalg.norm(each.deviations[:, p] @ (weights * shape))
        rows.append((name, sigma, np.sqrt(max(square, 0))))
    return pd.DataFrame(rows, columns=["deproject", "sigma", "bias"])
