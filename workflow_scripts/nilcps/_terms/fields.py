"""The terms of all pairs of fields, as one array over all the ILC maps."""

from collections.abc import Callable, Iterable, Iterator, Mapping

from nilcps._layout import Layout
from nilcps._terms.legs import Legs
from nilcps._terms.terms import TERM_NAMES, Terms
from nilcps._types import Array

FieldLegs = Mapping[str, Legs]
"""Of one component, in each field that it has."""


def legs_in(
    field: str, names: Iterable[str], legs_of: Callable[[str], FieldLegs]
) -> Iterator[tuple[str, Legs]]:
    """Of each component that has this field, one at a time."""
    return ((name, legs[field]) for name in names if field in (legs := legs_of(name)))


def form_over_fields(
    form: Callable[[Legs, Legs], Array],
    count: int,
    layout: Layout,
    first: FieldLegs,
    second: FieldLegs,
) -> Array:
    """``count`` terms with shape (term, p, q, ℓ): zero where a component lacks a field."""
    return _joined(lambda f, g: form(first[f], second[g]), count, layout, first, second)


def terms_over_fields(
    terms: Callable[[Legs, Legs], Terms], layout: Layout, first: FieldLegs, second: FieldLegs
) -> Terms:
    done: dict[tuple[str, str], Terms] = {}

    def form(f: str, g: str) -> Array:
        mirror = done.get((g, f)) if first is second else None
        done[f, g] = mirror.mirrored() if mirror else terms(first[f], second[g])
        return done[f, g].stacked()

    return Terms(*_joined(form, len(TERM_NAMES), layout, first, second))


def _joined(
    form: Callable[[str, str], Array],
    count: int,
    layout: Layout,
    first: FieldLegs,
    second: FieldLegs,
) -> Array:
    length = next(iter((first or second).values())).lmax + 1
    return layout.joined_pairs(
        lambda f, g: form(f, g) if f in first and g in second else None, (count, length)
    )
