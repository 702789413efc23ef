"""The formula summed literally over 3j symbols: the independent check on the fast form.

Nothing here uses ``Legs.pieces`` or a correlation function. As in the paper, the estimators are
those of unfiltered maps, and the filters enter the sums.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from nilcps._progress import progress
from nilcps._sphere.harmonics import (
    FULL_SKY,
    cross_spectra,
    fit_length,
    fluctuation,
    lmax_of,
    mean,
    modes,
    with_lmax,
)
from nilcps._terms import estimators
from nilcps._terms.contracted import overlapping_pairs
from nilcps._terms.legs import Legs
from nilcps._terms.terms import Terms
from nilcps._types import Array


@dataclass(frozen=True)
class Leg:
    """One filter h, unfiltered map a and weight w, all with one band limit."""

    h: Array
    a: Array
    w: Array

    @cached_property
    def da(self) -> Array:
        return fluctuation(self.a)

    @cached_property
    def dw(self) -> Array:
        return fluctuation(self.w)

    @property
    def map_mean(self) -> Array:
        """Ā = h₀ ā."""
        return self.h[0] * mean(self.a)

    @cached_property
    def maps(self) -> tuple[Array, Array]:
        """Of δa and δw, for each multipole."""
        return estimators.multipole_maps(self.da), estimators.multipole_maps(self.dw)

    @cached_property
    def products(self) -> Array:
        return estimators.pair_products(*self.maps)

    @cached_property
    def products_with_means(self) -> Array:
        return estimators.pair_products(*map(estimators.multipole_maps, (self.a, self.w)))


def bispectra(outer: Leg, inner: Leg) -> Array:
    """The reduced bispectra b^{a a′ w′} and b^{w a′ w′}, where primes mark ``inner``."""
    return np.array([estimators.reduced_bispectrum(maps, *inner.maps) for maps in outer.maps])


def connected_rho(left: Leg, right: Leg) -> Array:
    rho = estimators.full_rho(left.products, right.products)
    estimators.subtract_disconnected(
        rho,
        aa=cross_spectra(left.da, right.da),
        ww=cross_spectra(left.dw, right.dw),
        aw=cross_spectra(left.da, right.dw),
        wa=cross_spectra(left.dw, right.da),
    )
    return rho


def wigner_sum(summand: Array) -> Array:
    """(1/4π) Σ_{ℓ₂ℓ₃} (2ℓ₂+1)(2ℓ₃+1) (ℓ ℓ₂ ℓ₃; 0 0 0)² × a summand that ends in axes ℓ₂, ℓ₃."""
    lmax = summand.shape[-1] - 1
    return np.sum(estimators.triangle_weights(lmax) * summand, axis=(1, 2)) / modes(lmax)


def rho_sum(rho: Array, left: Leg, right: Leg) -> Array:
    """1/(2ℓ+1) Σ h⁽ⁿ⁾_{ℓ₂} h⁽ᵐ⁾_{ℓ₃} ρ̂^{ℓ₂ℓ₄}_{ℓ₃ℓ₅}(ℓ)."""
    return np.einsum("a,c,abcdl->l", left.h, right.h, rho) / modes(len(rho) - 1)


def bispectrum_terms(outer: Leg, inner: Leg, bin_width: int = 1) -> Array:
    """The halves of ``w_aaw`` and ``a_waw`` that carry the means of ``outer``."""
    aaw, waw = (estimators.binned_bispectrum(b, bin_width) for b in bispectra(outer, inner))
    return np.array(
        [
            mean(outer.w) * outer.h * wigner_sum(inner.h[:, None] * aaw),
            outer.map_mean * wigner_sum(inner.h[:, None] * waw),
        ]
    )


def _six_terms(left: Leg, right: Leg) -> Array:
    aa, ww = cross_spectra(left.a, right.a), cross_spectra(left.w, right.w)
    aw, wa = cross_spectra(left.a, right.w), cross_spectra(left.w, right.a)
    return np.array(
        [
            wigner_sum(np.outer(left.h * right.h * aa, ww)),
            wigner_sum(np.outer(left.h * aw, right.h * wa)),
            *(bispectrum_terms(left, right) + bispectrum_terms(right, left)),
            rho_sum(connected_rho(left, right), left, right),
            fit_length(_monopole(left, right), len(left.h)),
        ]
    )


def _monopole(left: Leg, right: Leg) -> Array:
    """4π (Ā w̄ P̄′ + Ā′ w̄′ P̄ − Ā w̄ Ā′ w̄′), where P̄ = Σ (2ℓ+1)/(4π) h_ℓ C_ℓ[δa, δw]."""
    offsets = [leg.map_mean * mean(leg.w) for leg in (left, right)]
    products = [
        modes(len(leg.h) - 1) * leg.h @ cross_spectra(leg.da, leg.dw) / FULL_SKY
        for leg in (left, right)
    ]
    value = offsets[0] * products[1] + offsets[1] * products[0] - offsets[0] * offsets[1]
    return np.array([FULL_SKY * value])


def explicit_terms(first: Legs, second: Legs) -> Terms:
    """The six terms, from explicit bispectra and the connected ρ̂."""
    return Terms(*_sum_over_legs(first, second, _six_terms))


def four_point_form(first: Legs, second: Legs) -> Array:
    """The paper's single sum over the full P̂ of maps and weights, means included: (1, p, q, ℓ)."""

    def form(left: Leg, right: Leg) -> Array:
        rho = estimators.full_rho(left.products_with_means, right.products_with_means)
        return rho_sum(rho, left, right)[None]

    return _sum_over_legs(first, second, form)


def printed_bispectrum_terms(first: Legs, second: Legs) -> Array:
    """``w_aaw`` and ``a_waw`` with the labels of the printed equation: (2, p, q, ℓ).

    It has b^{y,z,pi(n)} with the filters h⁽ⁿ⁾_{ℓ₁} h⁽ᵐ⁾_{ℓ₂} where b^{z,y,pi(n)} with
    h⁽ᵐ⁾_{ℓ₁} h⁽ⁿ⁾_{ℓ₂} belongs, and b^{pi(n),y,qj(m)} where b^{qj(m),y,pi(n)} does.
    """

    def form(left: Leg, right: Leg) -> Array:
        # Each misprint is a correct half of the sum, for legs that have swapped weights.
        swapped_one, swapped_other = replace(left, w=right.w), replace(right, w=left.w)
        w_aaw, _ = bispectrum_terms(swapped_one, swapped_other)
        _, a_waw = bispectrum_terms(swapped_other, swapped_one)
        return bispectrum_terms(left, right) + np.array([w_aaw, a_waw])

    return _sum_over_legs(first, second, form)


def binned_bispectrum_terms(first: Legs, second: Legs, width: int) -> Array:
    """``w_aaw`` and ``a_waw`` from bispectra in bins of ``width`` multipoles: (2, p, q, ℓ)."""

    def form(left: Leg, right: Leg) -> Array:
        return bispectrum_terms(left, right, width) + bispectrum_terms(right, left, width)

    return _sum_over_legs(first, second, form)


def tensors(first: Legs, second: Legs, bin_width: int | None) -> Iterator[tuple[str, Array]]:
    """The named estimators of two single legs, for each (p, q) in turn.

    In the names, ``a2`` and ``w2`` are the fields of the second leg.
    """
    lmax = _common_lmax(first, second)
    for p, q in np.ndindex(len(first.offset), len(second.offset)):
        left, right = _leg(first, 0, 0, p, lmax), _leg(second, 0, 0, q, lmax)
        yield "rho_full", estimators.full_rho(left.products, right.products)
        yield "rho_connected", connected_rho(left, right)
        for fields, bispectrum in zip(
            ("a_a2_w2", "w_a2_w2", "a2_a_w", "w2_a_w"),
            (*bispectra(left, right), *bispectra(right, left)),
            strict=True,
        ):
            yield f"bispectrum_{fields}", bispectrum
            if bin_width is not None:
                yield f"binned_{fields}", estimators.binned_bispectrum(bispectrum, bin_width)


def _common_lmax(first: Legs, second: Legs) -> int:
    return max(first.lmax, *map(lmax_of, first.weights + second.weights))


def _leg(legs: Legs, scale: int, k: int, p: int, lmax: int) -> Leg:
    return Leg(
        fit_length(legs.filters[scale], lmax + 1),
        with_lmax(legs.maps[k], lmax),
        with_lmax(legs.weights[scale][p, k], lmax),
    )


def _sum_over_legs(first: Legs, second: Legs, form: Callable[[Leg, Leg], Array]) -> Array:
    """Σ h⁽ⁿ⁾_ℓ h⁽ᵐ⁾_ℓ × ``form`` over all pairs of legs, with shape (term, p, q, ℓ)."""
    lmax = _common_lmax(first, second)
    # Legs that do not overlap sum to zero, but still give the result its shape.
    scales = overlapping_pairs(first.filters, second.filters) or [(0, 0)]
    pairs = list(product(scales, range(len(first.maps)), range(len(second.maps))))
    total: Array = np.zeros(())
    for (n, m), i, j in progress(pairs, "explicit sums, pairs of legs"):
        of_each_map = [_leg(first, n, i, p, lmax) for p in range(len(first.offset))]
        others = [_leg(second, m, j, q, lmax) for q in range(len(second.offset))]
        values = [
            [left.h * other.h * form(left, other) for other in others] for left in of_each_map
        ]
        total = total + np.moveaxis(np.array(values), 2, 0)
    return total[..., : first.lmax + 1]
