"""Coupling matrices: the MASTER term as a linear function of the input spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nilcps._ilc.weights import ScaleWeights, highest_coupled_lmax
from nilcps._progress import progress
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import cross_spectra, fluctuation, lmax_of, mean, support, with_lmax
from nilcps._sphere.legendre import Correlator
from nilcps._terms.contracted import overlapping_pairs
from nilcps._terms.legs import mean_transfer
from nilcps._types import Array


@dataclass(frozen=True)
class SplitWeights:
    """The weights on some maps k, split into their means w̄ and their fluctuations δw."""

    filters: Array
    transfer: Array
    """Σ h² w̄, with shape (p, k, ℓ)."""
    ripples: list[Array]
    """For each scale, the weights less w̄, with shape (p, k, coefficient)."""

    def to(self, mixing: Array) -> "SplitWeights":
        """From the weights on the channels, those on a component's maps."""
        ripples = [mixing.T @ ripple for ripple in self.ripples]
        return SplitWeights(self.filters, mixing.T @ self.transfer, ripples)


def split_weights(scales: Sequence[ScaleWeights], window: Array | None = None) -> SplitWeights:
    """Of each channel. With the a_ℓm ``window`` of a mask, the ripples are multiplied by it.

    w̄ is then the mean under the squared mask, so that it does not correlate with the ripples.
    """
    filters = np.array([scale.window for scale in scales])
    if window is None:
        means = [mean(scale.alm) for scale in scales]
        ripples = [fluctuation(scale.alm) for scale in scales]
    else:
        means, ripples = [], []
        for scale in folded(scales, window):
            padded = with_lmax(window, lmax_of(scale.alm))
            means.append(scale.alm @ padded / (padded @ padded))
            ripples.append(scale.alm - means[-1][..., None] * padded)
    return SplitWeights(filters, mean_transfer(filters, np.array(means)), ripples)


def folded(scales: Sequence[ScaleWeights], window: Array) -> list[ScaleWeights]:
    """The weights times a mask, which stands in for masking the finished map."""
    result = []
    for scale in scales:
        full = lmax_of(scale.alm) + lmax_of(window)
        lmax = min(full, highest_coupled_lmax(scale.window))
        grid = Grid(full + lmax)
        mask = grid.synthesise(window)
        alm = np.zeros((*scale.alm.shape[:2], (lmax + 1) ** 2))
        for index in map(tuple, np.argwhere(scale.alm.any(axis=-1))):
            alm[index] = grid.analyse(mask * grid.synthesise(scale.alm[index]), lmax)
        result.append(ScaleWeights(scale.window, alm))
    return result


def _correlator(first: SplitWeights, second: SplitWeights) -> Correlator:
    lmax = first.filters.shape[-1] - 1
    weight_lmax = max(map(lmax_of, first.ripples + second.ripples))
    return Correlator(2 * lmax + weight_lmax, max(lmax, weight_lmax))


def ripple_matrices(first: SplitWeights, second: SplitWeights) -> Array:
    """Σ h h′ M[h h′ ·, C[δw, δw′]] for weights on one field each, with shape (p, q, ℓ, ℓ′)."""
    length = first.filters.shape[-1]
    correlator = _correlator(first, second)
    result = np.zeros((len(first.transfer), len(second.transfer), length, length))
    for n, m in progress(overlapping_pairs(first.filters, second.filters), "coupling matrices"):
        both = first.filters[n] * second.filters[m]
        inside = np.flatnonzero(both)
        ells = slice(inside[0], inside[-1] + 1)
        ripples = cross_spectra(first.ripples[n][:, 0], second.ripples[m][:, 0])
        for p, q in np.ndindex(result.shape[:2]):
            matrix = correlator.coupling(ripples[p, q], ells)
            result[p, q, ells, ells] += both[ells, None] * matrix * both[ells]
    return result


def coupling_matrices(first: SplitWeights, second: SplitWeights) -> Array:
    """K with ``aa_ww`` = K · C[a, a′], with shape (p, q, ℓ, ℓ′)."""
    result = ripple_matrices(first, second)
    # The means couple nothing, and adding them apart keeps the off-diagonal digits.
    ell = np.arange(result.shape[-1])
    result[..., ell, ell] += first.transfer[:, None, 0] * second.transfer[:, 0]
    return result


def master_parts(first: SplitWeights, second: SplitWeights, spectra: Array) -> tuple[Array, Array]:
    """What the means and the ripples make of ``spectra`` (any, k, k′, ℓ): (any, p, q, ℓ)."""
    through_means = np.einsum("pil,tijl,qjl->tpql", first.transfer, spectra, second.transfer)
    through_ripples = np.zeros_like(through_means)
    correlator = _correlator(first, second)
    for n, m in overlapping_pairs(first.filters, second.filters):
        both = support(first.filters[n] * second.filters[m])
        aa = correlator.correlation(spectra[..., : len(both)] * both)
        ww = correlator.correlation(cross_spectra(first.ripples[n], second.ripples[m]))
        summed = np.einsum("tijx,piqjx->tpqx", aa, ww)
        through_ripples[..., : len(both)] += both * correlator.spectrum(summed, len(both) - 1)
    return through_means, through_ripples
