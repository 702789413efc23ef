"""How far the best fit would move, if its model lacked one component or one term."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nilcps._analyses.inference.neglected_terms import ALL, SHIFT_COLUMNS, neglected_terms
from nilcps._analyses.likelihood.fisher import Fisher
from nilcps._analyses.likelihood.parameters import FITTED, amplitude_of
from nilcps._analyses.likelihood.templates import Simulations, error_of_mean
from nilcps._types import Array

MASKS = "signal beyond the windows"


def _omitted(
    simulations: Simulations, terms: Array
) -> Iterator[tuple[tuple[str, str], list[Array], dict[str, Array | None]]]:
    """For each neglected part: two sets of values whose means sum to it, and the templates left.

    Nearly all of the scatter from sky to sky is in the MASTER term. So that is the many skies'
    whole residual, less the five other terms of the few. Those five alone are too rough a shape to
    fit, so a template without its MASTER term has no amplitude.
    """
    wholes = np.stack(
        [*simulations.residuals.values(), simulations.ilc_bias + simulations.contaminant_cross],
        axis=1,
    )
    of_masks = simulations.mask_effect + simulations.leakage
    for key, chosen in neglected_terms(list(simulations.residuals)).items():
        parts = [
            np.einsum("y,ny...->ny...", chosen[:, 0], wholes),
            np.einsum("yt,nyt...->ny...", chosen - chosen[:, :1], terms),
        ]
        left = wholes.mean(axis=0) - sum(part.mean(axis=0) for part in parts)
        templates = {
            amplitude_of(y): None if chosen[at, 0] else left[at]
            for at, y in enumerate(simulations.residuals)
        }
        yield key, [part.sum(axis=1) for part in parts], templates
    yield (MASKS, ALL), [of_masks], {}
    yield (ALL, ALL), [simulations.excess], dict.fromkeys(map(amplitude_of, simulations.residuals))


def shift_table(fisher: Fisher, simulations: Simulations, terms: Array) -> pd.DataFrame:
    """On the model's mean sky, with the templates that are left fitted again.

    ``terms`` are those of the skies' residuals, and then of all y ≠ z, on a few other skies:
    (sky, residual + 1, term, spectrum, bin). The unit is the σ of the whole fit.
    """
    sigmas = {name: sigma for name, sigma in fisher.sigmas.items() if name in FITTED}
    by_key = {}
    for key, samples, templates in _omitted(simulations, terms):
        changed = {
            name: templates.get(name, derivative) for name, derivative in fisher.derivatives.items()
        }
        refit = replace(fisher, derivatives={k: v for k, v in changed.items() if v is not None})
        each: Sequence[Array] = [refit.shifts(sample)[:, : len(sigmas)] for sample in samples]
        mean = np.sum([shift.mean(axis=0) for shift in each], axis=0)
        by_key[key] = mean, np.linalg.norm([error_of_mean(shift) for shift in each], axis=0)
    rows = [
        (name, *key, mean[at] / sigma, error[at] / sigma)
        for at, (name, sigma) in enumerate(sigmas.items())
        for key, (mean, error) in by_key.items()
    ]
    return pd.DataFrame(rows, columns=SHIFT_COLUMNS)
