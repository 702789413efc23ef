"""The terms between legs. Hundreds of jobs run these, so they load only numpy and ducc0."""

from pathlib import Path

from nilcps._files import store
from nilcps._layout import Layout
from nilcps._steps.stored_legs import load_both
from nilcps._terms.contracted import contracted_terms
from nilcps._terms.fields import terms_over_fields
from nilcps._terms.terms import Terms, sum_terms


def contracted(layout: Layout, first: list[Path], second: list[Path], terms: Path) -> None:
    values = terms_over_fields(contracted_terms, layout, *load_both(first, second))
    store.save(terms, values, preserved=layout.labels)


def explicit(layout: Layout, first: list[Path], second: list[Path], terms: Path) -> None:
    from nilcps._terms.explicit import explicit_terms

    values = terms_over_fields(explicit_terms, layout, *load_both(first, second))
    store.save(terms, values, preserved=layout.labels)


def add_up(layout: Layout, terms: list[Terms], mirrored: list[Terms], block: Path) -> None:
    """``mirrored`` are the terms that also stand for their mirror image, which is not stored."""
    images = [term.mirrored() for term in mirrored]
    store.save(block, sum_terms(terms + images), preserved=layout.labels)
