"""The terms of all pairs of fields, as one array over all the ILC maps."""

from collections.abc import Callable, Mapping

from nilcps._layout import Layout
from nilcps._terms.legs import Legs
from nilcps._terms.terms import TERM_NAMES, Terms
from nilcps._types import Array

FieldLegs = Mapping[str, Legs]
"""Of one component, in each field that it has."""


def form_over_fields(
    form: Callable[[Legs, Legs], Array],
    count: int,
    layout: Layout,
    first: FieldLegs,
    second: FieldLegs,
) -> Array:
    """``count`` terms with shape (term, p, q, ℓ): zero where a component lacks a field."""
    length = next(iter((dict(first) | dict(second)).values())).lmax + 1
    return layout.joined_pairs(
        lambda f, g: form(first[f], second[g]) if f in first and g in second else None,
        (count, length),
    )


def terms_over_fields(
    terms: Callable[[Legs, Legs], Terms], layout: Layout, first: FieldLegs, second: FieldLegs
) -> Terms:
    done: dict[tuple[int, int], Terms] = {}

    def form(one: Legs, other: Legs) -> Array:
        mirror = done.get((id(other), id(one)))
        done[id(one), id(other)] = mirror.mirrored() if mirror else terms(one, other)
        return done[id(one), id(other)].stacked()

    return Terms(*form_over_fields(form, len(TERM_NAMES), layout, first, second))
