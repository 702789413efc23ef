"""The ensemble form: products of mean spectra, and fluctuations about ensemble means.

The ensemble means are not known until the last sky is in. But every piece of a leg is a linear
combination of maps, weights and the weighted map Σ h A w, with coefficients that depend on
those means alone. So the means and spectra of these fields are all that a sky has to store.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np

from nilcps._ilc.weights import ScaleWeights
from nilcps._sphere.harmonics import FULL_SKY, cross_spectra, fit_length, mean, with_lmax
from nilcps._terms.contracted import Means, TwoPoint, assemble, disconnected, overlapping_pairs
from nilcps._terms.legs import MAP, PRODUCT, WEIGHT, Legs, mean_transfer
from nilcps._terms.terms import Terms
from nilcps._types import Array


@dataclass(frozen=True)
class IlcLegs:
    """One field (T, E or B) of one sky."""

    legs: Sequence[Legs]
    """The summed legs of each component."""
    scales: Sequence[ScaleWeights]

    def stack(self) -> Array:
        """The index f: the fields of every component, and then its weighted map for each p."""
        parts = (rows for legs in self.legs for rows in (legs.maps, legs.weighted_map()))
        return np.concatenate([with_lmax(rows, self.legs[0].lmax) for rows in parts])


@dataclass(frozen=True)
class Moments:
    """Means and spectra of two `IlcLegs` of one realisation, or their sum over several."""

    map_means: tuple[Array, ...]
    """For each of the two, shape (f,)."""
    weight_means: tuple[Array, ...]
    """For each of the two, shape (scale, p, channel)."""
    map_spectra: Array
    """Shape (f, f′, ℓ)."""
    with_second_weights: tuple[Array, ...]
    """For each scale of the second, shape (f, q, channel, ℓ)."""
    with_first_weights: tuple[Array, ...]
    """For each scale of the first, shape (f′, p, channel, ℓ)."""
    weight_spectra: tuple[Array, ...]
    """For each pair of overlapping scales, shape (p, channel, q, channel, ℓ)."""


def realisation_moments(first: IlcLegs, second: IlcLegs) -> Moments:
    left, right = first.stack(), second.stack()
    return Moments(
        map_means=(mean(left), mean(right)),
        weight_means=tuple(
            np.array([mean(scale.alm) for scale in ilc.scales]) for ilc in (first, second)
        ),
        map_spectra=cross_spectra(left, right),
        with_second_weights=tuple(cross_spectra(left, scale.alm) for scale in second.scales),
        with_first_weights=tuple(cross_spectra(right, scale.alm) for scale in first.scales),
        weight_spectra=tuple(
            cross_spectra(first.scales[n].alm, second.scales[m].alm)
            for n, m in overlapping_pairs(first.legs[0].filters, second.legs[0].filters)
        ),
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
        values = [getattr(moment, name) for moment in moments]
        if isinstance(values[0], tuple):
            return tuple(add(arrays) for arrays in zip(*values, strict=True))
        return add(values)

    return Moments(*(total(field.name) for field in fields(Moments)))  # type: ignore[arg-type]


@dataclass(frozen=True)
class RealisationMoments:
    """Of one sky, or summed over several: each pair of fields, and the direct spectra."""

    pairs: Mapping[str, Moments]
    direct: Array

    def plus(
        self, other: "RealisationMoments", factor: float = 1, right: float = 1
    ) -> "RealisationMoments":
        pairs = {
            key: combine((factor, pair), (right, other.pairs[key]))
            for key, pair in self.pairs.items()
        }
        return RealisationMoments(pairs, factor * self.direct + right * other.direct)


@dataclass(frozen=True)
class _Side:
    """One component's pieces as linear combinations of the stored fields and weights."""

    maps: slice
    mixing: Array
    of_alm: Array
    """Shape (piece, p, f, ℓ)."""
    of_weights: Array
    """Shape (scale, piece, channel, ℓ), acting on the weights of the piece's own p."""
    means: Means


def _sides(
    all_means: Array, weight_means: Array, mixings: Sequence[Array], filters: Array
) -> Iterator[_Side]:
    preserved = weight_means.shape[1]
    start = 0
    for mixing in mixings:
        maps = slice(start, start + mixing.shape[1])
        weighted = slice(maps.stop, maps.stop + preserved)
        start = weighted.stop
        transfer = mean_transfer(filters, weight_means @ mixing)
        map_means = all_means[maps]

        # δA δw = A w − w̄ δA − Ā δw − Ā w̄
        of_alm = np.zeros((3, preserved, len(all_means), filters.shape[-1]))
        of_alm[MAP, :, maps] = transfer
        of_alm[PRODUCT, :, maps] = -transfer
        of_alm[PRODUCT, :, weighted] = np.eye(preserved)[..., None]
        of_weights = np.zeros((len(filters), 3, len(mixing), filters.shape[-1]))
        of_weights[:, WEIGHT] = np.einsum("n,i,nl->nil", filters[:, 0], mixing @ map_means, filters)
        of_weights[:, PRODUCT] = -of_weights[:, WEIGHT]
        offset = transfer[..., 0] @ map_means
        means = Means(offset, all_means[weighted] - offset)
        yield _Side(maps, mixing, of_alm, of_weights, means)


def _about_means(spectra: Array, first: Array, second: Array) -> Array:
    result = spectra.copy()
    result[..., 0] -= FULL_SKY * np.multiply.outer(first, second)
    return result


def ensemble_terms(
    moments: Moments, mixings: Sequence[Sequence[Array]], filters: Sequence[Array]
) -> list[list[Terms]]:
    """The terms of each component of the first `IlcLegs` with each of the second.

    ``moments`` are averaged over the skies. The other arguments have one entry for each `IlcLegs`.
    """
    length = filters[0].shape[-1]
    means, weights = moments.map_means, moments.weight_means
    ff = _about_means(moments.map_spectra, *means)
    fw = [
        _about_means(c, means[0], weights[1][m]) for m, c in enumerate(moments.with_second_weights)
    ]
    wf = [
        _about_means(c, means[1], weights[0][n]) for n, c in enumerate(moments.with_first_weights)
    ]
    ww = {
        (n, m): _about_means(spectra, weights[0][n], weights[1][m])
        for (n, m), spectra in zip(overlapping_pairs(*filters), moments.weight_spectra, strict=True)
    }
    # A scale without a monopole has no Ā δw piece.
    with_mean = [np.flatnonzero(windows[:, 0]).tolist() for windows in filters]

    def contract(subscripts: str, first: Array, spectra: Array, second: Array) -> Array:
        return np.einsum(subscripts, first, fit_length(spectra, length), second)

    def terms(left: _Side, right: _Side) -> Terms:
        pieces = contract("apfl,fgl,bqgl->apbql", left.of_alm, ff, right.of_alm)
        for m in with_mean[1]:
            pieces += contract("apfl,fqjl,bjl->apbql", left.of_alm, fw[m], right.of_weights[m])
        for n in with_mean[0]:
            pieces += contract("ail,gpil,bqgl->apbql", left.of_weights[n], wf[n], right.of_alm)
            for m in with_mean[1]:
                pieces += contract(
                    "ail,piqjl,bjl->apbql", left.of_weights[n], ww[n, m], right.of_weights[m]
                )
        two_point = TwoPoint(
            aa=ff[left.maps, right.maps],
            aw=[np.einsum("aqjl,jb->aqbl", spectra[left.maps], right.mixing) for spectra in fw],
            wa=[np.einsum("bpil,ia->pabl", spectra[right.maps], left.mixing) for spectra in wf],
            ww={
                pair: np.einsum(
                    "piqjl,ia,jb->paqbl", spectra, left.mixing, right.mixing, optimize=True
                )
                for pair, spectra in ww.items()
            },
        )
        gaussian = disconnected(filters[0], filters[1], two_point)
        return assemble(pieces, gaussian, left.means, right.means)

    first, second = (
        list(_sides(*each)) for each in zip(means, weights, mixings, filters, strict=True)
    )
    return [[terms(leg, other) for other in second] for leg in first]
