"""How far each term of each component would move the parameters, if an analysis ignored it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nilcps._analyses.inference.neglected_terms import SHIFT_COLUMNS, neglected_terms
from nilcps._analyses.inference.summary import Summary
from nilcps._types import Array

# The estimator is linearised with a step of this fraction of each contribution.
_STEP = 1e-3


def shift_table(
    estimator: Callable[[Summary], Array],
    sigmas: Mapping[str, float],
    fiducial: Summary,
    contributions: Array,
    components: Sequence[str],
    tensors: Mapping[str, float],
) -> pd.DataFrame:
    """The mean over the ``fiducial`` simulations, whose ``term_bandpowers`` are ``contributions``.

    The analysis weights the bandpowers as ``estimator`` does, and its model is exact at each
    sky's own weights but for the term in question. ``tensors`` has the r of each CMB component.
    """
    start = estimator(fiducial)

    def response(bandpowers: Array) -> Array:
        moved = replace(fiducial, bandpowers=fiducial.bandpowers + _STEP * bandpowers)
        return (estimator(moved) - start) / _STEP

    # r is no component, but the signal passes exactly, so its template is exact too.
    units = [
        contributions[:, components.index(name)].sum(axis=1)
        if name in components and name != "r"
        else template
        for name, template in zip(sigmas, fiducial.templates.swapaxes(0, 1), strict=False)
    ]
    names = list(sigmas)
    for name in tensors.keys() & names if "r" in names else ():
        units[names.index(name)] = (
            units[names.index(name)] - tensors[name] * units[names.index("r")]
        )
    to_sigmas = np.linalg.pinv([response(unit).mean(axis=0) for unit in units]) / list(
        sigmas.values()
    )
    by_key = {
        key: response(np.einsum("yt,sytd->sd", chosen, contributions)) @ to_sigmas
        for key, chosen in neglected_terms(components).items()
    }
    rows = [
        (name, *key, each[:, at].mean(), each[:, at].std(ddof=1) / math.sqrt(len(each)))
        for at, name in enumerate(sigmas)
        for key, each in by_key.items()
    ]
    return pd.DataFrame(rows, columns=SHIFT_COLUMNS)
