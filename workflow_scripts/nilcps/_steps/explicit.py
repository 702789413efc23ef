"""Terms and tensors from the explicit estimators."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from nilcps._files import store
from nilcps._terms import explicit
from nilcps._terms.legs import Legs


def terms(preserved: list[str], first: Path, second: Path, terms: Path) -> None:
    legs = store.load_all([first, second], Legs)
    store.save(terms, explicit.explicit_terms(*legs), preserved=preserved)


def tensors(
    preserved: list[str], bin_width: int | None, first: Path, second: Path, tensors: Path
) -> None:
    found = defaultdict(list)
    for name, array in explicit.tensors(
        store.load(first, Legs), store.load(second, Legs), bin_width
    ):
        found[name].append(array)
    axes = (len(preserved), len(preserved))
    arrays = {name: np.reshape(each, axes + each[0].shape) for name, each in found.items()}
    store.save_arrays(tensors, {"preserved": preserved, **arrays}, compress=True)


def form(name: str, bin_width: int | None, first: Path, second: Path, summed: Path) -> None:
    """One of the paper's other forms, for the summed legs of an ordered pair of components."""
    one, other = store.load_all([first, second], Legs)
    if name == "as_printed":
        array = explicit.printed_bispectrum_terms(one, other)
    elif name == "four_point":
        array = explicit.four_point_form(one, other)
    else:
        array = explicit.binned_bispectrum_terms(one, other, bin_width or 1)
    store.save_arrays(summed, {"values": array})
