"""What each component and each term adds to a sky's bandpowers."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from nilcps._ilc.weights import FieldWeights
from nilcps._layout import Layout
from nilcps._sky.component import Components, SkyComponent
from nilcps._spectra.masks import analysed, times_mask
from nilcps._spectra.master import ModeCoupling
from nilcps._sphere.harmonics import (
    constant,
    cross_spectra,
    filtered,
    fluctuation,
    lmax_of,
    mean,
    power,
    with_lmax,
)
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._sphere.legendre import master_products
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
    means: Array | None = None
    """If the component lies in the mask's holes: w̄ δA without the mask, (p, coefficient)."""


def _side(
    component: SkyComponent, legs: Legs, split: SplitWeights, coupling: ModeCoupling, in_holes: bool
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
    masked = times_mask(pieces, coupling.analysis_mask)
    if not in_holes or coupling.analysis_mask is None:
        return _Side(masked, ripples)
    # The mask follows this component as weights do, so it is split into pieces as they are.
    mask, varying = analysed(coupling.analysis_mask, lmax_of(pieces)), fluctuation(through_means)
    through_mean, of_mean = mean(mask) * varying, mean(through_means)[:, None] * mask
    masked[PRODUCT] += masked[MAP] - through_mean - of_mean
    masked[WEIGHT] += of_mean
    masked[MAP] = through_mean
    return _Side(masked, ripples, varying)


def _terms(first: _Side, second: _Side, mask: HealpixMap | None) -> Array:
    """Shape (term, p, q, ℓ). The pieces hold their means, so nothing is left for ``monopole``."""
    means, others = (Means(*np.zeros((2, side.pieces.shape[1]))) for side in (first, second))
    spectra, sums = (
        cross_spectra(first.pieces, second.pieces),
        master_sums(first.ripples, second.ripples),
    )
    if first.means is not None and second.means is not None and mask is not None:
        sums = sums + _sums_with_the_mask(first.means, second.means, mask)
    return assemble(spectra, sums, means, others).stacked()


def _sums_with_the_mask(first: Array, second: Array, mask: HealpixMap) -> Array:
    """The two M sums of these maps, with the mask's fluctuation for their weight: (2, p, q, ℓ)."""
    lmax = lmax_of(first)
    ripple = fluctuation(analysed(mask, min(2 * lmax, mask.pixelisation.lmax)))
    aa = cross_spectra(first, second)
    aa_ww = master_products(aa.reshape(-1, lmax + 1), power(ripple)).reshape(aa.shape)
    aw = [cross_spectra(maps, with_lmax(ripple, lmax)) for maps in (first, second)]
    return np.array([aa_ww, [master_products(aw[1], spectrum) for spectrum in aw[0]]])


def term_bandpowers(
    components: Components, weights: FieldWeights, coupling: ModeCoupling, layout: Layout
) -> Array:
    return autos_and_rest(pair_bandpowers(components, weights, coupling, layout))


def autos_and_rest(by_pair: Array) -> Array:
    """From `pair_bandpowers`, (component + 1, term, d): each y = z, and the sum of all y ≠ z."""
    between = by_pair[np.triu_indices(len(by_pair), 1)].sum(axis=0)
    return np.array([*np.einsum("yy...->y...", by_pair), between])


def pair_bandpowers(
    components: Components,
    weights: FieldWeights,
    coupling: ModeCoupling,
    layout: Layout,
    in_holes: Collection[str] = (),
) -> Array:
    """Shape (y, z, term, d), with both orders of y < z in the upper triangle.

    They sum to the sky's bandpowers. With splits, those are the cross-split ones. The analysis
    mask is independent of the components, except those that lie ``in_holes`` of it.
    """
    split = {f: split_weights(scales, coupling.window_alm) for f, scales in weights.items()}
    mask = coupling.analysis_mask

    def sides(component: Mapping[str, SkyComponent], is_masked: bool = False) -> dict[str, _Side]:
        return {
            f: _side(of_field, summed_legs(of_field, weights[f]), split[f], coupling, is_masked)
            for f, of_field in component.items()
        }

    def terms(first: dict[str, _Side], second: dict[str, _Side]) -> Array:
        return layout.joined_pairs(
            lambda f, g: _terms(first[f], second[g], mask) if f in first and g in second else None,
            (len(TERM_NAMES), coupling.windows.shape[-1]),
        )

    means = [sides(component, name in in_holes) for name, component in components.items()]
    nulls = [
        [
            sides(dict(zip(by_field, part, strict=True)))
            for part in zip(*(f.nulls() for f in by_field.values()), strict=True)
        ]
        for by_field in components.values()
    ]
    p, q = np.transpose(layout.pairs)
    result = np.zeros(
        (len(components), len(components), len(TERM_NAMES), len(p) * (len(coupling.edges) - 1))
    )
    for y, z in combinations_with_replacement(range(len(components)), 2):
        pseudo = terms(means[y], means[z])
        if nulls[y] and nulls[z]:
            pseudo -= np.mean(
                [terms(*pair) for pair in zip(nulls[y], nulls[z], strict=True)], axis=0
            )
        if y != z:
            pseudo = pseudo + pseudo.swapaxes(1, 2)
        result[y, z] = coupling.bandpowers(pseudo)[:, p, q].reshape(len(pseudo), -1)
    return result
