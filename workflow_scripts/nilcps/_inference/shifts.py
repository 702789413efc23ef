"""How far each term of each component would move the parameters, if an analysis ignored it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nilcps._inference.summary import Summary
from nilcps._terms.terms import TERM_NAMES
from nilcps._types import Array

ALL, BETWEEN, MASTER_ONLY = "all", "between components", "all but MASTER"
SHIFT_COLUMNS = ["parameter", "component", "term", "shift_over_sigma", "error"]

# The estimator is linearised with a step of this fraction of each contribution.
_STEP = 1e-3


def omissions(components: Sequence[str]) -> dict[tuple[str, str], Array]:
    """What an analysis might ignore, as masks over the axes (component + 1, term)."""
    rows = dict(zip([*components, BETWEEN], np.eye(len(components) + 1), strict=True))
    columns = dict(zip(TERM_NAMES, np.eye(len(TERM_NAMES)), strict=True))
    rows[ALL], columns[ALL] = np.ones(len(rows)), np.ones(len(columns))
    found = {(y, term): np.outer(rows[y], columns[term]) for y in rows for term in columns}
    del found[ALL, ALL]
    # The usual treatment keeps each component's own MASTER term, and nothing else.
    found[ALL, MASTER_ONLY] = 1 - np.outer(1 - rows[BETWEEN], columns[TERM_NAMES[0]])
    return found


def shift_table(
    estimator: Callable[[Summary], Array],
    sigmas: Mapping[str, float],
    fiducial: Summary,
    contributions: Array,
    components: Sequence[str],
    tensors: Mapping[str, float],
) -> pd.DataFrame:
    """The mean over the ``fiducial`` skies, whose ``term_bandpowers`` are ``contributions``.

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
    found = {
        key: response(np.einsum("yt,sytd->sd", chosen, contributions)) @ to_sigmas
        for key, chosen in omissions(components).items()
    }
    rows = [
        (name, *key, each[:, at].mean(), each[:, at].std(ddof=1) / math.sqrt(len(each)))
        for at, name in enumerate(sigmas)
        for key, each in found.items()
    ]
    return pd.DataFrame(rows, columns=SHIFT_COLUMNS)
