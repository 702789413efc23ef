"""What each component and each term adds to a sky's bandpowers."""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement

import numpy as np

from nilcps._layout import Layout
from nilcps._sky.component import SkyComponent
from nilcps._spectra.decomposition import Sky, Weights
from nilcps._spectra.master import Decoupler
from nilcps._terms.contracted import contracted_terms
from nilcps._terms.coupling import folded
from nilcps._terms.fields import terms_over_fields
from nilcps._terms.legs import Legs, summed_legs
from nilcps._terms.terms import TERM_NAMES
from nilcps._types import Array

ALL, BETWEEN, MASTER_ONLY = "all", "between components", "all but MASTER"


def term_bandpowers(sky: Sky, weights: Weights, decoupler: Decoupler, layout: Layout) -> Array:
    """Shape (component + 1, term, d): each y = z, and then the sum of all y ≠ z.

    The analysis mask is folded into the weights. With splits, they are cross-split bandpowers.
    """
    if decoupler.analysis_mask is not None and decoupler.window_field is not None:
        weights = {f: folded(scales, decoupler.window_field) for f, scales in weights.items()}

    def legs(component: Mapping[str, SkyComponent]) -> dict[str, Legs]:
        return {f: summed_legs(one, weights[f]) for f, one in component.items()}

    def terms(first: dict[str, Legs], second: dict[str, Legs]) -> Array:
        return terms_over_fields(contracted_terms, layout, first, second).stacked()

    means = [legs(component) for component in sky.values()]
    nulls = [
        [
            legs(dict(zip(one, part, strict=True)))
            for part in zip(*(f.nulls() for f in one.values()), strict=True)
        ]
        for one in sky.values()
    ]
    p, q = np.transpose(layout.pairs)
    result = np.zeros((len(sky) + 1, len(TERM_NAMES), len(p) * (len(decoupler.edges) - 1)))
    for y, z in combinations_with_replacement(range(len(sky)), 2):
        pseudo = terms(means[y], means[z])
        if nulls[y] and nulls[z]:
            pseudo -= np.mean(
                [terms(*pair) for pair in zip(nulls[y], nulls[z], strict=True)], axis=0
            )
        if y != z:
            pseudo = pseudo + pseudo.swapaxes(1, 2)
        result[y if y == z else -1] += decoupler.bandpowers(pseudo)[:, p, q].reshape(
            len(pseudo), -1
        )
    return result


def omissions(components: Sequence[str]) -> dict[tuple[str, str], Array]:
    """What an analysis might ignore, as masks over the axes (component + 1, term)."""
    rows = dict(zip([*components, BETWEEN], np.eye(len(components) + 1), strict=True))
    columns = dict(zip(TERM_NAMES, np.eye(len(TERM_NAMES)), strict=True))
    rows[ALL], columns[ALL] = np.ones(len(rows)), np.ones(len(columns))
    found = {(y, term): np.outer(rows[y], columns[term]) for y in rows for term in columns}
    del found[ALL, ALL]
    # The usual treatment keeps each component's own MASTER term, and nothing else.
    found[ALL, MASTER_ONLY] = 1 - np.outer(1 - rows[BETWEEN], columns[TERM_NAMES[0]])
    return found
