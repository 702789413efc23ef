"""Tensors and the paper's other forms, from the explicit estimators."""

from collections import defaultdict
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from nilcps._layout import Layout
from nilcps._terms import explicit
from nilcps._terms.fields import FieldLegs, form_over_fields
from nilcps._types import Array


def tensors(
    first: FieldLegs, second: FieldLegs, layout: Layout, bin_width: int | None
) -> dict[str, Any]:
    """With several fields, each pair of them has its own arrays, as in ``rho_full_T_E``."""
    arrays: dict[str, Any] = {"preserved": np.array(layout.labels)}
    for (f, one), (g, other) in product(first.items(), second.items()):
        found = defaultdict(list)
        for name, array in explicit.tensors(one, other, bin_width):
            found[name + layout.suffix(f) + layout.suffix(g)].append(array)
        axes = (len(one.product), len(other.product))
        arrays |= {name: np.reshape(each, axes + each[0].shape) for name, each in found.items()}
    return arrays


def form(
    name: str, first: FieldLegs, second: FieldLegs, layout: Layout, bin_width: int | None
) -> Array:
    """One of the paper's other forms, for the summed legs of an ordered pair of components."""
    if name == "four_point":
        return form_over_fields(explicit.four_point_form, 1, layout, first, second)
    binned = partial(explicit.binned_bispectrum_terms, width=bin_width or 1)
    bispectra = explicit.printed_bispectrum_terms if name == "as_printed" else binned
    return form_over_fields(bispectra, 2, layout, first, second)
