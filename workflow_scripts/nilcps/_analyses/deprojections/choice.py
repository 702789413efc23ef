"""Which of several ILCs measures a map's amplitude best, with its bias counted."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nilcps._sky.beams import transfer
from nilcps._spectra.bandpowers import amplitude_weights
from nilcps._types import Array

# The data's bandpowers must differ by this many σ between two like ILCs to show a bias.
SIGNIFICANT = 2
COLUMNS = ["p", "deproject", "measures", "sigma", "bias"]


@dataclass(frozen=True)
class Candidate:
    """The auto-spectra of one sky with one ILC. Each array starts with the axes (p, bin)."""

    power: Array
    """Without the noise."""
    covariance: Array
    residual: Array | None
    """The foregrounds' part, where it is known."""


def least_bias(amplitude: Array, chosen: int, powers: Array, covariances: Array) -> float:
    """What an ILC must hold, because another leaves less of the same sky.

    The signal cancels in their difference. Each is the least noisy ILC plus noise of its own,
    which bounds the scatter of that difference.
    """
    variances = np.einsum("cbb->cb", covariances)
    added = np.sqrt(variances - variances.min(axis=0))
    scatter = amplitude * transfer(np.sqrt(variances[chosen]), added[chosen] + added)
    chance = np.einsum("cb,bd,cd->c", scatter, covariances[chosen], scatter)
    excess = np.clip((powers[chosen] - powers) @ amplitude, 0, None)
    # A far noisier ILC must show more, or its rare fluctuations would overrule all others.
    ratios = np.maximum(transfer(amplitude @ covariances[chosen] @ amplitude, chance), 1)
    allowed = (SIGNIFICANT**2 + 2 * np.log(ratios)) * chance
    return float(np.sqrt(np.max(excess**2 - allowed, initial=0)))


def choice_table(
    candidates: Mapping[str, Candidate], tensors: Mapping[str, Array | None]
) -> pd.DataFrame:
    """The σ and the bias of a fit to all bins: of r, or else of the map's own amplitude.

    ``tensors`` has, by each map's label, the bandpowers of r = 1 if it measures that.
    """
    rows = []
    for at, (p, tensor) in enumerate(tensors.items()):
        powers = np.array([candidate.power[at] for candidate in candidates.values()])
        covariances = np.array([candidate.covariance[at] for candidate in candidates.values()])
        shape = tensor
        if shape is None:
            least_noisy = np.einsum("cbb->cb", covariances).argmin(axis=0)
            shape = np.abs(powers[least_noisy, np.arange(len(least_noisy))])
        for number, (name, option) in enumerate(candidates.items()):
            weights = amplitude_weights(shape, covariances[number])
            sigma = np.sqrt(weights @ covariances[number] @ weights)
            if option.residual is None:
                bias = least_bias(weights, number, powers, covariances)
            else:
                bias = weights @ option.residual[at]
            measures = "amplitude" if tensor is None else "r"
            rows.append((p, name, measures, sigma, bias))
    return with_the_best(pd.DataFrame(rows, columns=COLUMNS))


def with_the_best(table: pd.DataFrame) -> pd.DataFrame:
    table = table[COLUMNS].reset_index(drop=True)
    table["total"] = np.hypot(table["sigma"], table["bias"])
    return table.assign(best=table.index.isin(table.groupby(["p", "measures"])["total"].idxmin()))
