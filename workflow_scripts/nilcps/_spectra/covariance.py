"""The Gaussian covariance of bandpowers, in the narrow-kernel approximation."""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import combinations_with_replacement, product

import numpy as np

from nilcps._sky.beams import transfer
from nilcps._spectra.bins import LOWEST_ELL
from nilcps._spectra.master import ModeCoupling
from nilcps._spectra.uneven_noise import UnevenNoise
from nilcps._sphere.harmonics import FULL_SKY, fit_length, modes
from nilcps._sphere.legendre import Correlator
from nilcps._types import Array

Pairs = Sequence[tuple[int, int]]

# The spectra in a covariance are averaged over ±Δℓ, with Δℓ this fraction of ℓ, or 2.
_SMOOTHING = 0.03
# The parts of a spectrum, by the first of their patterns.
_EVEN, _FAR, _UNEVEN = range(3)


def smoothed(pseudo: Array, lowest: int = LOWEST_ELL) -> Array:
    """A running mean over modes from ``lowest``, so that a variance is not that of one ℓ."""
    ell = np.arange(lowest, pseudo.shape[-1])
    reach = np.maximum(np.round(_SMOOTHING * ell), 2).astype(np.intp)
    # Symmetric, so that a slope does not bias it.
    reach = np.minimum(reach, np.minimum(ell - lowest, ell[-1] - ell))
    energy = pseudo * modes(ell[-1])
    result = pseudo.copy()
    for step in np.unique(reach):
        centres = ell[reach == step]
        near = centres[:, None] + np.arange(-step, step + 1)
        result[..., centres] = energy[..., near].mean(axis=-1) / (2 * centres + 1)
    return result


class GaussianCovariance:
    """Of spectra between the ILC maps. Indices beyond their count wrap, for split differences.

    The kernel Ξ_ℓℓ′ is ∫ ξ P_ℓ P_ℓ′ dΩ / 4π, with ξ the correlation function of the pattern in
    which the power lies on the sky. That is the squared window, times the relative variance for
    uneven noise. What leaks in from far lower multipoles has their few modes, and lies on the
    window's edges.
    """

    def __init__(self, coupling: ModeCoupling, noise: UnevenNoise | None) -> None:
        self._coupling, self._count = coupling, len(coupling.later_filters)
        self._noise = _EVEN if noise is None else _UNEVEN
        spectra = coupling.pattern_spectra[:, :, None]
        if noise is not None:
            # The squared window has all of its own detail, and the noise's departure from it.
            even = np.array([0, len(spectra) - 1] + [0] * self._count)
            uneven = np.array([0, 0, *range(1, 1 + self._count)])
            departures = (noise.spectra - noise.spectra[0, 0])[np.ix_(uneven, uneven)]
            departures[1] = departures[:, 1] = 0
            length = max(spectra.shape[-1], departures.shape[-1])
            spectra = fit_length(spectra[np.ix_(even, even)], length) + fit_length(
                departures, length
            )
        lmax, reach = coupling.windows.shape[-1] - 1, spectra.shape[-1] - 1
        self._correlator = Correlator(2 * lmax + reach, max(lmax, reach))
        self._kernels = self._correlator.correlation(spectra) * self._correlator.areas / FULL_SKY

    def whole_sky(self, pseudo: Array) -> Array:
        """A smooth estimate of the spectra (map, map, ℓ) that enter the window."""
        coupling, maps = self._coupling, np.arange(len(pseudo)) % self._count
        filters = coupling.filters_after_window[maps]
        lowest = LOWEST_ELL
        if coupling.analysis_mask is None:
            lowest = max(lowest, int(np.argmax(coupling.later_filters[0] != 0)))
        undone = transfer(filters, np.ones_like(filters))
        return smoothed(pseudo * undone[:, None] * undone, lowest) / coupling.mean_square

    def of(self, pairs: Pairs, signal: Array | float, noise: Array) -> Array:
        """For maps with these `whole_sky` spectra."""
        total, is_even = signal + noise, self._noise == _EVEN
        # Where modes are few, the splits can show more noise than the map has power. The rest
        # would then be negative, and so could a variance.
        autos, noisy = (np.einsum("ppl->pl", spectra) for spectra in (total, noise))
        kept = np.sqrt(np.clip(transfer(noisy, autos), 0, 1))
        noise = noise * kept[:, None] * kept
        parts = {_EVEN: total} if is_even else {_EVEN: total - noise, _UNEVEN: noise}
        parts |= {} if self._coupling.far_windows is None else {_FAR: total}
        covariance = self._wick(pairs, parts)
        if (shares := self._coupling.mode_shares) is None:
            return covariance
        scale = np.prod(shares[np.array(pairs) % self._count], axis=1).ravel() ** -0.25
        return scale[:, None] * covariance * scale

    def _wick(self, pairs: Pairs, parts: Mapping[int, Array]) -> Array:
        """C^{ac} C^{bd} + C^{ad} C^{bc}, summed over the parts of each."""
        coupling, count = self._coupling, self._count
        filters, far = coupling.filters_after_window, coupling.far_windows

        def window(pair: int, part: int) -> Array:
            p, q = (index % count for index in pairs[pair])
            if part == _FAR and far is not None:
                return far[p, q]
            return coupling.decoupling[p, q] * (filters[p] * filters[q])

        @cache
        def first_alike(pair: int, part: int) -> int:
            """Most pairs have the same window, so the sums for one serve them all."""
            of_part = window(pair, part)
            return next(at for at in range(pair + 1) if np.array_equal(window(at, part), of_part))

        @cache
        def with_each_map(pair: int, part: int, a: int) -> Array:
            return self._correlator.series(window(pair, part) * parts[part][a][:, None])

        def in_angle(pair: int, part: int, a: int, c: int) -> Array:
            return with_each_map(first_alike(pair, part), part, a)[c]

        @cache
        def kernel(left: tuple[int, ...], right: tuple[int, ...]) -> Array:
            return self._kernels[np.ix_(left, right)].mean(axis=(0, 1))

        def patterns(part: int, a: int, c: int) -> tuple[int, ...]:
            return (_UNEVEN + a % count, _UNEVEN + c % count) if part == _UNEVEN else (part,)

        bins = len(coupling.edges) - 1
        result = np.zeros((len(pairs), bins, len(pairs), bins))
        for (i, (a, b)), (j, (c, d)) in combinations_with_replacement(enumerate(pairs), 2):
            block = np.zeros((bins, bins))
            for x, y in product(parts, repeat=2):
                for pair_a, other in (((x, a, c), (y, b, d)), ((x, a, d), (y, b, c))):
                    coupled = kernel(patterns(*pair_a), patterns(*other))
                    for left, right in ((pair_a, other), (other, pair_a)):
                        block += (in_angle(i, *left) * coupled) @ in_angle(j, *right).T
            result[i, :, j], result[j, :, i] = block / 2, block.T / 2
        return result.reshape(len(pairs) * bins, -1)
