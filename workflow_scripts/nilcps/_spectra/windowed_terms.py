"""What each component and each term adds to a sky's bandpowers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from nilcps._ilc.weights import FieldWeights
from nilcps._layout import Layout
from nilcps._sky.component import Components, SkyComponent
from nilcps._spectra.masks import times_mask
from nilcps._spectra.master import ModeCoupling
from nilcps._sphere.harmonics import constant, cross_spectra, filtered, fluctuation
from nilcps._terms.contracted import Means, assemble, master_sums
from nilcps._terms.coupling import SplitWeights, split_weights
from nilcps._terms.legs import MAP, PRODUCT, WEIGHT, Legs, summed_legs
from nilcps._terms.terms import TERM_NAMES
from nilcps._types import Array


@dataclass(frozen=True)
class _Side:
    """One field of one component."""

    pieces: Array
    """w̄ A, Ā δw and δA δw, each times the analysis mask: (3, p, coefficient)."""
    ripples: Legs
    """The maps, and the fluctuations of the weights under the window. They give the M sums."""


def _side(
    component: SkyComponent, legs: Legs, split: SplitWeights, coupling: ModeCoupling
) -> _Side:
    """w̄ is the mean under the window, so that the sky outside it does not enter the MASTER term."""
    mixed = split.to(component.mixing)
    pieces, through_means = legs.pieces.copy(), filtered(legs.maps, mixed.transfer).sum(axis=1)
    pieces[PRODUCT] += fluctuation(pieces[MAP] - through_means)
    pieces[WEIGHT, :, :1] += constant(legs.offset) - through_means[:, :1]
    pieces[MAP] = through_means
    # The ripples hold the whole window, so the maps must not count their mask again.
    maps = legs.maps / np.sqrt(coupling.input_mean_square)
    ripples = replace(legs, maps=maps, weights=tuple(mixed.ripples))
    return _Side(times_mask(pieces, coupling.analysis_mask), ripples)


def _terms(first: _Side, second: _Side) -> Array:
    """Shape (term, p, q, ℓ). The pieces hold their means, so nothing is left for ``monopole``."""
    means, others = (Means(*np.zeros((2, side.pieces.shape[1]))) for side in (first, second))
    spectra = cross_spectra(first.pieces, second.pieces)
    return assemble(spectra, master_sums(first.ripples, second.ripples), means, others).stacked()


def term_bandpowers(
    components: Components, weights: FieldWeights, coupling: ModeCoupling, layout: Layout
) -> Array:
    """Shape (component + 1, term, d): each y = z, and then the sum of all y ≠ z.

    They sum to the sky's bandpowers. With splits, those are the cross-split ones.
    """
    split = {f: split_weights(scales, coupling.window_alm) for f, scales in weights.items()}

    def sides(component: Mapping[str, SkyComponent]) -> dict[str, _Side]:
        return {
            f: _side(of_field, summed_legs(of_field, weights[f]), split[f], coupling)
            for f, of_field in component.items()
        }

    def terms(first: dict[str, _Side], second: dict[str, _Side]) -> Array:
        return layout.joined_pairs(
            lambda f, g: _terms(first[f], second[g]) if f in first and g in second else None,
            (len(TERM_NAMES), coupling.windows.shape[-1]),
        )

    means = [sides(component) for component in components.values()]
    nulls = [
        [
            sides(dict(zip(by_field, part, strict=True)))
            for part in zip(*(f.nulls() for f in by_field.values()), strict=True)
        ]
        for by_field in components.values()
    ]
    p, q = np.transpose(layout.pairs)
    result = np.zeros((len(components) + 1, len(TERM_NAMES), len(p) * (len(coupling.edges) - 1)))
    for y, z in combinations_with_replacement(range(len(components)), 2):
        pseudo = terms(means[y], means[z])
        if nulls[y] and nulls[z]:
            pseudo -= np.mean(
                [terms(*pair) for pair in zip(nulls[y], nulls[z], strict=True)], axis=0
            )
        if y != z:
            pseudo = pseudo + pseudo.swapaxes(1, 2)
        result[y if y == z else -1] += coupling.bandpowers(pseudo)[:, p, q].reshape(len(pseudo), -1)
    return result
