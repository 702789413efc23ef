"""Terms and tensors from the explicit estimators."""

from collections import defaultdict
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from nilcps._files import store
from nilcps._layout import Layout
from nilcps._steps.stored_legs import load_both
from nilcps._terms import explicit
from nilcps._terms.fields import form_over_fields, terms_over_fields


def terms(layout: Layout, first: list[Path], second: list[Path], terms: Path) -> None:
    found = terms_over_fields(explicit.explicit_terms, layout, *load_both(first, second))
    store.save(terms, found, preserved=layout.labels)


def tensors(
    layout: Layout, bin_width: int | None, first: list[Path], second: list[Path], tensors: Path
) -> None:
    """With several fields, each pair of them has its own arrays, as in ``rho_full_T_E``."""
    arrays: dict[str, Any] = {}
    for (f, one), (g, other) in product(*(legs.items() for legs in load_both(first, second))):
        found = defaultdict(list)
        for name, array in explicit.tensors(one, other, bin_width):
            found[name + layout.suffix(f) + layout.suffix(g)].append(array)
        axes = (len(one.product), len(other.product))
        arrays |= {name: np.reshape(each, axes + each[0].shape) for name, each in found.items()}
    store.save_arrays(tensors, {"preserved": layout.labels, **arrays}, compress=True)


def form(
    layout: Layout,
    name: str,
    bin_width: int | None,
    first: list[Path],
    second: list[Path],
    summed: Path,
) -> None:
    """One of the paper's other forms, for the summed legs of an ordered pair of components."""
    legs = load_both(first, second)
    if name == "four_point":
        array = form_over_fields(explicit.four_point_form, 1, layout, *legs)
    elif name == "as_printed":
        array = form_over_fields(explicit.printed_bispectrum_terms, 2, layout, *legs)
    else:
        binned = partial(explicit.binned_bispectrum_terms, width=bin_width or 1)
        array = form_over_fields(binned, 2, layout, *legs)
    store.save_arrays(summed, {"values": array})
