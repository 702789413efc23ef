"""The fast form: every term from spectra, with no bispectrum or trispectrum array."""

from dataclasses import dataclass

import numpy as np

from nilcps._ilc.needlets import overlaps
from nilcps._progress import progress
from nilcps._sphere.harmonics import (
    FULL_SKY,
    cross_spectra,
    fit_length,
    fluctuation,
    lmax_of,
    mean,
    modes,
    support,
)
from nilcps._sphere.legendre import Correlator
from nilcps._terms.legs import MAP, PRODUCT, WEIGHT, Legs
from nilcps._terms.terms import Terms
from nilcps._types import Array


@dataclass(frozen=True)
class TwoPoint:
    """Spectra of the fluctuations of unfiltered maps a and weights w; primes mark the second."""

    aa: Array
    """C[a, a′], with shape (k, k′, ℓ)."""
    aw: list[Array]
    """For each scale m, C[a, w′] with shape (k, q, k′, ℓ)."""
    wa: list[Array]
    """For each scale n, C[w, a′] with shape (p, k, k′, ℓ)."""
    ww: dict[tuple[int, int], Array]
    """For each pair of overlapping scales, C[w, w′] with shape (p, k, q, k′, ℓ)."""


@dataclass(frozen=True)
class Means:
    """Σ h Ā w̄ and Σ h P̄ over the legs, each with shape (p,)."""

    offset: Array
    product: Array


def contracted_terms(first: Legs, second: Legs) -> Terms:
    """The six terms on one sky, summed over all pairs of legs in ``first`` and ``second``."""
    return assemble(
        _spectra_of_pieces(first, second),
        master_sums(first, second),
        Means(first.offset, mean(first.product)),
        Means(second.offset, mean(second.product)),
    )


def _spectra_of_pieces(first: Legs, second: Legs) -> Array:
    """One ℓ at a time, because the pieces are several times as large as the legs."""
    rows = 3 * len(first.product), 3 * len(second.product)
    sums = np.zeros((first.lmax + 1, *rows))
    for ell in range(1, min(lmax_of(first.product), lmax_of(second.product)) + 1):
        left, right = (legs.pieces_at(ell).reshape(-1, 2 * ell + 1) for legs in (first, second))
        np.matmul(left, right.T, out=sums[ell])
    spectra = np.moveaxis(sums, 0, -1) / modes(first.lmax)
    return spectra.reshape(3, len(first.product), 3, len(second.product), -1)


def _spectra(left: Array, right: Array) -> Array:
    return fluctuation(cross_spectra(left, right))


def master_sums(first: Legs, second: Legs) -> Array:
    """`disconnected`, with the spectra of one sky's maps and weights."""
    two_point = TwoPoint(
        aa=_spectra(first.maps, second.maps),
        aw=[_spectra(first.maps, weight) for weight in second.weights],
        wa=[_spectra(weight, second.maps) for weight in first.weights],
        ww={
            (n, m): _spectra(first.weights[n], second.weights[m])
            for n, m in overlapping_pairs(first.filters, second.filters)
        },
    )
    return disconnected(first.filters, second.filters, two_point)


def overlapping_pairs(first: Array, second: Array) -> list[tuple[int, int]]:
    """The pairs of scales whose terms are not zero by their factor h⁽ⁿ⁾_ℓ h⁽ᵐ⁾_ℓ."""
    return [(int(n), int(m)) for n, m in np.argwhere(overlaps(first, second))]


def disconnected(first: Array, second: Array, spectra: TwoPoint) -> Array:
    """Σ h h′ M[C[δA,δA′], C[δw,δw′]] and Σ h h′ M[C[δA,δw′], C[δw,δA′]].

    The products of correlation functions are summed over channels before they are transformed
    back, so each pair of scales costs a few matrix products.

    Returns
    -------
    Shape (2, p, q, ℓ), for the filters ``first`` and ``second``.
    """
    result = np.zeros((2, len(spectra.wa[0]), spectra.aw[0].shape[1], first.shape[-1]))
    lmax = spectra.aa.shape[-1] - 1
    mixed_lmax = max(spectrum.shape[-1] for spectrum in spectra.aw + spectra.wa) - 1
    weight_lmax = max((spectrum.shape[-1] for spectrum in spectra.ww.values()), default=1) - 1
    correlator = Correlator(
        lmax + max(lmax + weight_lmax, 2 * mixed_lmax), max(lmax, mixed_lmax, weight_lmax)
    )

    def correlation(spectrum: Array, window: Array) -> Array:
        length = min(spectrum.shape[-1], len(support(window)))
        return correlator.correlation(spectrum[..., :length] * window[:length])

    def products(n: int, m: int, aa: Array) -> list[Array]:
        ww = correlator.correlation(spectra.ww[n, m])
        aw = correlation(spectra.aw[m], first[n])
        wa = correlation(spectra.wa[n], second[m])
        return [np.einsum("ijx,piqjx->pqx", aa, ww), np.einsum("iqjx,pijx->pqx", aw, wa)]

    # Reading the polynomials is most of the cost, so pairs that end at one ℓ go together.
    by_length: dict[int, list[tuple[int, int]]] = {}
    for n, m in spectra.ww:
        by_length.setdefault(len(support(first[n] * second[m])), []).append((n, m))
    for length, pairs in progress(by_length.items(), "M sums, band limits"):
        both = np.array([first[n] * second[m] for n, m in pairs])[:, :length]
        kept = min(length, lmax + 1)
        maps = correlator.correlation(spectra.aa[..., :kept] * both[:, None, None, :kept])
        by_pair = np.array([products(*pair, aa) for pair, aa in zip(pairs, maps, strict=True)])
        result[..., :length] += np.einsum(
            "sl,stpql->tpql", both, correlator.spectrum(by_pair, length - 1)
        )
    return result


def assemble(pieces: Array, gaussian: Array, first: Means, second: Means) -> Terms:
    """Sort the spectra of the pieces into the six terms.

    Parameters
    ----------
    pieces
        Spectra of the fluctuations of ``Legs.pieces``, with shape (3, p, 3, q, ℓ).
    gaussian
        The result of `disconnected`. A mean enters M as a factor, so the rest of ``aa_ww`` and
        ``aw_aw`` is among the pieces.
    """

    def both_orders(left: int, right: int) -> Array:
        return pieces[left, :, right] + pieces[right, :, left]

    def at_monopole(left: Array, right: Array) -> Array:
        return fit_length(FULL_SKY * np.outer(left, right)[..., None], pieces.shape[-1])

    offsets = at_monopole(first.offset, second.offset)
    products = pieces[PRODUCT, :, PRODUCT] + at_monopole(first.product, second.product)
    return Terms(
        aa_ww=gaussian[0] + pieces[MAP, :, MAP] + pieces[WEIGHT, :, WEIGHT] + offsets,
        aw_aw=gaussian[1] + both_orders(MAP, WEIGHT) + offsets,
        w_aaw=both_orders(MAP, PRODUCT),
        a_waw=both_orders(WEIGHT, PRODUCT),
        aaww=products - gaussian[0] - gaussian[1],
        monopole=at_monopole(first.offset, second.product)
        + at_monopole(first.product, second.offset)
        - offsets,
    )
