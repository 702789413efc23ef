"""Tensors and the paper's other forms, from the explicit estimators."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from nilcps._analyses.forms.tables import form_table
from nilcps._files import store
from nilcps._layout import Layout
from nilcps._steps.inputs import StoredArrays
from nilcps._steps.products import Products, StoredTable
from nilcps._steps.stored_legs import StoredLegs
from nilcps._terms import explicit
from nilcps._terms.fields import form_over_fields
from nilcps._terms.legs import Legs
from nilcps._types import Array


def _compress(arrays: Mapping[str, Any], outputs: Mapping[str, list[Path]]) -> None:
    """Most of their entries are zero."""
    store.save_arrays(outputs["tensors"][0], arrays, compress=True)


def tensors(
    first: StoredLegs, second: StoredLegs, layout: Layout, bin_width: int | None
) -> Annotated[dict[str, Any], _compress]:
    """With several fields, each pair of them has its own arrays, as in ``rho_full_T_E``."""
    arrays: dict[str, Any] = {"preserved": np.array(layout.labels)}
    for (f, left), (g, right) in product(first.items(), second.items()):
        by_key = defaultdict(list)
        for name, array in explicit.tensors(left, right, bin_width):
            by_key[name + layout.suffix(f) + layout.suffix(g)].append(array)
        axes = (len(left.product), len(right.product))
        arrays |= {name: np.reshape(each, axes + each[0].shape) for name, each in by_key.items()}
    return arrays


def form(
    first: StoredLegs, second: StoredLegs, name: str, layout: Layout, bin_width: int | None
) -> Products:
    """One of the paper's other forms, for the summed legs of an ordered pair of components."""
    binned = partial(explicit.binned_bispectrum_terms, width=bin_width or 1)
    forms: dict[str, tuple[Callable[[Legs, Legs], Array], int]] = {
        "four_point": (explicit.four_point_form, 1),
        "as_printed": (explicit.printed_bispectrum_terms, 2),
        "binned": (binned, 2),
    }
    return {"form": {"values": form_over_fields(*forms[name], layout, first, second)}}


def table(name: str, forms: list[StoredArrays], terms: StoredTable) -> Products:
    return {"table": form_table(name, [form["values"] for form in forms], terms)}
