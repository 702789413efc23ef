"""How far the best fit would move, if its model lacked one component or one term."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nilcps._analyses.inference.neglected_terms import ALL, SHIFT_COLUMNS, neglected_terms
from nilcps._analyses.likelihood.fisher import Fisher
from nilcps._analyses.likelihood.parameters import amplitude_of
from nilcps._analyses.likelihood.templates import Simulations, error_of_mean
from nilcps._sky.camb_parameters import COSMOLOGICAL
from nilcps._types import Array

MASKS = "signal beyond the windows"


def _omitted(
    skies: Simulations, terms: Array
) -> Iterator[tuple[tuple[str, str], list[Array], dict[str, Array | None]]]:
    """For each omission: two sets of skies whose means add up to it, and the templates without it.

    Nearly all of the scatter from sky to sky is in the MASTER term. So that is the many skies'
    whole residual, less the five other terms of the few. Those five alone are too rough a shape to
    fit, so a template without its MASTER term has no amplitude.
    """
    wholes = np.stack([*skies.residuals.values(), skies.ilc_bias + skies.contaminant_cross], axis=1)
    of_masks = skies.mask_effect + skies.leakage
    for key, chosen in neglected_terms(list(skies.residuals)).items():
        parts = [
            np.einsum("y,ny...->ny...", chosen[:, 0], wholes),
            np.einsum("yt,nyt...->ny...", chosen - chosen[:, :1], terms),
        ]
        left = wholes.mean(axis=0) - sum(part.mean(axis=0) for part in parts)
        templates = {
            amplitude_of(y): None if chosen[at, 0] else left[at]
            for at, y in enumerate(skies.residuals)
        }
        yield key, [part.sum(axis=1) for part in parts], templates
    yield (MASKS, ALL), [of_masks], {}
    yield (ALL, ALL), [skies.excess], dict.fromkeys(map(amplitude_of, skies.residuals))


def shift_table(fisher: Fisher, skies: Simulations, terms: Array) -> pd.DataFrame:
    """On the model's mean sky, with the templates that are left fitted again.

    ``terms`` are those of the skies' residuals, and then of all y ≠ z, on a few other skies:
    (sky, residual + 1, term, spectrum, bin). The unit is the σ of the whole fit.
    """
    sigmas = {name: sigma for name, sigma in fisher.sigmas.items() if name in COSMOLOGICAL}
    found = {}
    for key, samples, templates in _omitted(skies, terms):
        changed = {name: templates.get(name, one) for name, one in fisher.derivatives.items()}
        refit = replace(fisher, derivatives={k: v for k, v in changed.items() if v is not None})
        each: Sequence[Array] = [refit.shifts(one)[:, : len(sigmas)] for one in samples]
        mean = np.sum([one.mean(axis=0) for one in each], axis=0)
        found[key] = mean, np.linalg.norm([error_of_mean(one) for one in each], axis=0)
    rows = [
        (name, *key, mean[at] / sigma, error[at] / sigma)
        for at, (name, sigma) in enumerate(sigmas.items())
        for key, (mean, error) in found.items()
    ]
    return pd.DataFrame(rows, columns=SHIFT_COLUMNS)
