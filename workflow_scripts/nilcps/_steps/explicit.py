"""Terms and tensors from the explicit estimators."""

from pathlib import Path

from nilcps._files import store
from nilcps._layout import Layout
from nilcps._pipeline import explicit as pipeline
from nilcps._steps.stored_legs import load_both
from nilcps._terms import explicit
from nilcps._terms.fields import terms_over_fields


def terms(layout: Layout, first: list[Path], second: list[Path], terms: Path) -> None:
    found = terms_over_fields(explicit.explicit_terms, layout, *load_both(first, second))
    store.save(terms, found, preserved=layout.labels)


def tensors(
    layout: Layout, bin_width: int | None, first: list[Path], second: list[Path], tensors: Path
) -> None:
    arrays = pipeline.tensors(*load_both(first, second), layout, bin_width)
    store.save_arrays(tensors, arrays, compress=True)


def form(
    layout: Layout,
    name: str,
    bin_width: int | None,
    first: list[Path],
    second: list[Path],
    summed: Path,
) -> None:
    values = pipeline.form(name, *load_both(first, second), layout, bin_width)
    store.save_arrays(summed, {"values": values})
