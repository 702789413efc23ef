"""The ensemble form: products of mean spectra, and fluctuations about ensemble means.

The ensemble means are not known until the last sky is in. But every piece of a leg is a linear
combination of maps, weights and the weighted map Σ h A w, with coefficients that depend on
those means alone. So the means and spectra of these fields are all that a sky has to store.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import combinations_with_replacement

import numpy as np

from nilcps._ilc.weights import ScaleWeights
from nilcps._sky.component import SkyComponent
from nilcps._sphere.harmonics import FULL_SKY, cross_spectra, fit_length, mean
from nilcps._terms.contracted import Means, TwoPoint, assemble, disconnected, overlapping_pairs
from nilcps._terms.legs import MAP, PRODUCT, WEIGHT, mean_transfer, summed_legs
from nilcps._terms.terms import Terms
from nilcps._types import Array


@dataclass(frozen=True)
class Moments:
    """Means and spectra of one sky, or their weighted sum over several.

    The index f runs over the fields of every component and then its weighted map for each p.
    """

    field_means: Array
    """Shape (f,)."""
    weight_means: Array
    """Shape (scale, p, channel)."""
    field_spectra: Array
    """Shape (f, f, ℓ)."""
    mixed_spectra: tuple[Array, ...]
    """For each scale, shape (f, p, channel, ℓ)."""
    weight_spectra: tuple[Array, ...]
    """For each pair of overlapping scales, shape (p, channel, q, channel, ℓ)."""
    direct: Array
    """Spectra of the directly propagated components, with shape (y, p, z, q, ℓ)."""


def sky_moments(
    components: Sequence[SkyComponent], scales: Sequence[ScaleWeights], direct: Array
) -> Moments:
    """The moments of one sky. ``direct`` is only averaged, and never enters a term."""
    filters = np.array([scale.window for scale in scales])
    stack = np.concatenate(
        [
            fields
            for component in components
            for fields in (component.fields, summed_legs(component, scales).weighted_map())
        ]
    )
    return Moments(
        field_means=mean(stack),
        weight_means=np.array([mean(scale.fields) for scale in scales]),
        field_spectra=cross_spectra(stack, stack),
        mixed_spectra=tuple(cross_spectra(stack, scale.fields) for scale in scales),
        weight_spectra=tuple(
            cross_spectra(scales[n].fields, scales[m].fields)
            for n, m in overlapping_pairs(filters, filters)
        ),
        direct=cross_spectra(direct, direct),
    )


def combine(*weighted: tuple[float, Moments]) -> Moments:
    """A weighted sum of moments. Each sky's weights have their own band limit."""
    factors, moments = zip(*weighted, strict=True)

    def add(arrays: Sequence[Array]) -> Array:
        length = max(array.shape[-1] for array in arrays)
        return np.asarray(
            sum(f * fit_length(array, length) for f, array in zip(factors, arrays, strict=True))
        )

    def total(name: str) -> Array | tuple[Array, ...]:
        values = [getattr(one, name) for one in moments]
        if isinstance(values[0], tuple):
            return tuple(add(arrays) for arrays in zip(*values, strict=True))
        return add(values)

    return Moments(*(total(field.name) for field in fields(Moments)))  # type: ignore[arg-type]


@dataclass(frozen=True)
class _Side:
    """One component's pieces as linear combinations of the stored fields and weights."""

    maps: slice
    mixing: Array
    of_fields: Array
    """Shape (piece, p, f, ℓ)."""
    of_weights: Array
    """Shape (scale, piece, channel, ℓ), acting on the weights of the piece's own p."""
    means: Means


def _sides(moments: Moments, mixings: Sequence[Array], filters: Array) -> Iterator[_Side]:
    preserved = moments.weight_means.shape[1]
    start = 0
    for mixing in mixings:
        maps = slice(start, start + mixing.shape[1])
        weighted = slice(maps.stop, maps.stop + preserved)
        start = weighted.stop
        transfer = mean_transfer(filters, moments.weight_means @ mixing)
        map_means = moments.field_means[maps]

        # δA δw = A w − w̄ δA − Ā δw − Ā w̄
        of_fields = np.zeros((3, preserved, len(moments.field_means), filters.shape[-1]))
        of_fields[MAP, :, maps] = transfer
        of_fields[PRODUCT, :, maps] = -transfer
        of_fields[PRODUCT, :, weighted] = np.eye(preserved)[..., None]
        of_weights = np.zeros((len(filters), 3, len(mixing), filters.shape[-1]))
        of_weights[:, WEIGHT] = np.einsum("n,i,nl->nil", filters[:, 0], mixing @ map_means, filters)
        of_weights[:, PRODUCT] = -of_weights[:, WEIGHT]
        offset = transfer[..., 0] @ map_means
        means = Means(offset, moments.field_means[weighted] - offset)
        yield _Side(maps, mixing, of_fields, of_weights, means)


def _about_means(spectra: Array, first: Array, second: Array) -> Array:
    result = spectra.copy()
    result[..., 0] -= FULL_SKY * np.multiply.outer(first, second)
    return result


def ensemble_terms(moments: Moments, mixings: Sequence[Array], filters: Array) -> list[Terms]:
    """The terms of each pair of components y ≤ z, from moments averaged over the skies."""
    length = filters.shape[-1]
    means, weight_means = moments.field_means, moments.weight_means
    ff = _about_means(moments.field_spectra, means, means)
    fw = [
        _about_means(spectra, means, weight_means[n])
        for n, spectra in enumerate(moments.mixed_spectra)
    ]
    ww = {
        (n, m): _about_means(spectra, weight_means[n], weight_means[m])
        for (n, m), spectra in zip(
            overlapping_pairs(filters, filters), moments.weight_spectra, strict=True
        )
    }
    # A scale without a monopole has no Ā δw piece.
    with_mean = np.flatnonzero(filters[:, 0]).tolist()

    def contract(subscripts: str, first: Array, spectra: Array, second: Array) -> Array:
        return np.einsum(subscripts, first, fit_length(spectra, length), second)

    def terms(one: _Side, other: _Side) -> Terms:
        pieces = contract("apfl,fgl,bqgl->apbql", one.of_fields, ff, other.of_fields)
        for n in with_mean:
            pieces += contract("apfl,fqjl,bjl->apbql", one.of_fields, fw[n], other.of_weights[n])
            pieces += contract("ail,gpil,bqgl->apbql", one.of_weights[n], fw[n], other.of_fields)
            for m in with_mean:
                pieces += contract(
                    "ail,piqjl,bjl->apbql", one.of_weights[n], ww[n, m], other.of_weights[m]
                )
        two_point = TwoPoint(
            aa=ff[one.maps, other.maps],
            aw=[np.einsum("aqjl,jb->aqbl", spectra[one.maps], other.mixing) for spectra in fw],
            wa=[np.einsum("bpil,ia->pabl", spectra[other.maps], one.mixing) for spectra in fw],
            ww={
                pair: np.einsum("piqjl,ia,jb->paqbl", spectra, one.mixing, other.mixing)
                for pair, spectra in ww.items()
            },
        )
        return assemble(pieces, disconnected(filters, filters, two_point), one.means, other.means)

    sides = _sides(moments, mixings, filters)
    return [terms(*pair) for pair in combinations_with_replacement(sides, 2)]
