"""Arrays of terms and spectra as tidy tables."""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from nilcps._terms.terms import TERM_NAMES, Terms
from nilcps._types import Array, IntArray

KEYS = ["p", "q", "y", "z", "ell"]
VALUES = [*TERM_NAMES, "analytic", "direct"]


def tidy(axes: Mapping[str, Sequence[object]], values: Mapping[str, Array]) -> pd.DataFrame:
    """A row for each entry of the arrays, whose axes are ``axes`` and then ℓ."""
    length = next(iter(values.values())).shape[-1]
    index = pd.MultiIndex.from_product(
        [*map(list, axes.values()), range(length)], names=[*axes, "ell"]
    )
    columns = {name: array.ravel() for name, array in values.items()}
    return pd.DataFrame(columns, index=index).reset_index()


def terms_table(
    preserved: Sequence[str], components: Sequence[str], blocks: Sequence[Terms], direct: Array
) -> pd.DataFrame:
    """Every ordered (p, q, y, z).

    Parameters
    ----------
    blocks
        The terms of each pair y ≤ z, in the order of ``combinations_with_replacement``.
    direct
        Spectra of the directly propagated components, with shape (y, p, z, q, ℓ).
    """
    by_axis = direct.transpose(1, 3, 0, 2, 4)
    terms = np.zeros((len(TERM_NAMES), *by_axis.shape))
    pairs = combinations_with_replacement(range(len(components)), 2)
    for (y, z), block in zip(pairs, blocks, strict=True):
        terms[:, :, :, z, y] = block.mirrored().stacked()
        terms[:, :, :, y, z] = block.stacked()
    axes = {"p": preserved, "q": preserved, "y": components, "z": components}
    return tidy(axes, dict(zip(VALUES, [*terms, terms.sum(axis=0), by_axis], strict=True)))


def total_table(terms: pd.DataFrame, ilc_spectra: Array) -> pd.DataFrame:
    """The terms summed over y and z, against the spectra of the ILC maps themselves."""
    total = terms.groupby(["p", "q", "ell"], sort=False)[VALUES].sum().reset_index()
    return total.assign(direct=ilc_spectra.ravel())


def input_rows(
    name: str,
    mixing: Array,
    spectra: Array,
    channels: Sequence[str],
    response: Array | None,
    preference: Array,
) -> pd.DataFrame:
    """A component's spectrum in each channel at the common beam, from those of its fields.

    ``signal`` is what an ILC that preserves its ``response`` should return: its spectrum in its
    own unit, from the channel with the largest response times ``preference``.
    """
    spectra = np.einsum("ik,kjl,ij->il", mixing, spectra, mixing)
    signal = np.full(spectra.shape, np.nan)
    if response is not None:
        loudest = np.argmax(np.abs(response) * preference)
        signal[:] = spectra[loudest] / response[loudest] ** 2
    return tidy({"y": [name], "channel": channels}, {"power": spectra, "signal": signal})


def input_table(rows: Mapping[str, Sequence[pd.DataFrame]]) -> pd.DataFrame:
    """The `input_rows` of each field. Temperature alone needs no column for it."""
    tables = [part.assign(field=field) for field, parts in rows.items() for part in parts]
    table = pd.concat(tables, ignore_index=True)
    return table.drop(columns="field") if list(rows) == ["T"] else table


def with_sky_fraction(table: pd.DataFrame, f_sky: float | None) -> pd.DataFrame:
    """Mark the spectra of a masked sky as pseudo-C_ℓ."""
    return table if f_sky is None else table.assign(f_sky=f_sky)


BINS = ["ell_min", "ell_max"]


def in_bins(edges: IntArray, labels: Mapping[str, object], **values: object) -> pd.DataFrame:
    return pd.DataFrame({**labels, "ell_min": edges[:-1], "ell_max": edges[1:] - 1, **values})
