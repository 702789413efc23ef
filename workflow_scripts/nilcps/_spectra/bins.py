"""Averages over ℓ-bins. The monopole and the dipole are left out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from nilcps._types import Array, IntArray

if TYPE_CHECKING:  # Jobs that need only the edges do without it.
    import pandas as pd

LOWEST_ELL = 2


def even_edges(width: int, lmax: int) -> IntArray:
    """Edges at multiples of ``width``, so that they are those of a harmonic ILC's bins."""
    edges = np.arange(max((lmax + 1) // width, 1)) * width
    return np.unique(np.clip([*edges, lmax + 1], LOWEST_ELL, None))


def growing_edges(count: int, lmax: int) -> IntArray:
    """Up to ``count`` bins, even in ℓ^(1/3): narrow where spectra are steep."""
    if count > lmax - LOWEST_ELL:
        return np.arange(LOWEST_ELL, lmax + 2)
    edges = np.linspace(np.cbrt(LOWEST_ELL), np.cbrt(lmax + 1), count + 1) ** 3
    return np.unique(edges.round().astype(np.intp))


def dl_factor(ell: Array) -> Array:
    return ell * (ell + 1) / (2 * math.pi)


def binned(
    table: pd.DataFrame, keys: Sequence[str], values: Sequence[str], edges: IntArray
) -> pd.DataFrame:
    """Mode-weighted means of ``values``, with columns ell_min, ell_max and modes."""
    table = table[table["ell"] >= edges[0]]
    which = np.searchsorted(edges, table["ell"], side="right") - 1
    modes = 2 * table["ell"] + 1
    sums = (
        table[list(values)]
        .mul(modes, axis=0)
        .assign(**{key: table[key] for key in keys})
        .assign(ell_min=edges[which], ell_max=edges[which + 1] - 1)
        .groupby([*keys, "ell_min", "ell_max"], sort=False, dropna=False)
        .sum(min_count=1)
        .reset_index()
    )
    count = (sums["ell_max"] + 1) ** 2 - sums["ell_min"] ** 2
    sums[list(values)] = sums[list(values)].div(count, axis=0)
    sums.insert(len(keys) + 2, "modes", count)
    return sums
