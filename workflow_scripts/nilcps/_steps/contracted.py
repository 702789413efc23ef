"""Terms in the fast form. Hundreds of jobs run this, so it loads only numpy and ducc0."""

from pathlib import Path

from nilcps._files import store
from nilcps._layout import Layout
from nilcps._steps.stored_legs import load_both
from nilcps._terms.contracted import contracted_terms
from nilcps._terms.fields import terms_over_fields


def terms(layout: Layout, first: list[Path], second: list[Path], terms: Path) -> None:
    found = terms_over_fields(contracted_terms, layout, *load_both(first, second))
    store.save(terms, found, preserved=layout.labels)
