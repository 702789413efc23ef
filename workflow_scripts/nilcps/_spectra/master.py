"""MASTER: from the pseudo-C_ℓ of masked ILC maps to bandpowers and their Gaussian covariance.

The conventions are NaMaster's: flat bins, the beam inside the coupling matrix, and no bin for
the multipoles outside the edges. The window functions show what those contribute.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

import ducc0
import numpy as np

from nilcps._errors import InputError
from nilcps._ilc.weights import needed_lmax
from nilcps._spectra import masks
from nilcps._spectra.bins import LOWEST_ELL
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import modes, power, with_lmax
from nilcps._sphere.transforms import ALL_THREADS
from nilcps._types import Array, IntArray

Pairs = Sequence[tuple[int, int]]

# Where a mask is folded into the weights, it is kept to this fraction of its rms, and this ℓ.
_FOLDING_TOLERANCE = 1e-2
_FOLDING_LMAX = 256
# The spectra in a covariance are averaged over ±Δℓ, with Δℓ this fraction of ℓ, or 2.
_SMOOTHING = 0.03


@dataclass(frozen=True)
class Decoupler:
    """Everything about bandpowers that is fixed before it sees a sky."""

    edges: IntArray
    beams: Array
    """Of each ILC map, with shape (p, ℓ)."""
    decoupling: Array
    """From pseudo-C_ℓ to bandpowers, with shape (p, q, bin, ℓ)."""
    windows: Array
    """From the whole sky's C_ℓ without a beam to bandpowers, likewise."""
    scalar_decoupling: Array
    """``decoupling`` of each auto-spectrum for a scalar under ``window``: (p, bin, ℓ)."""
    noise_factors: Array
    """By how much uneven noise raises the variance of signal × noise, and of noise × noise."""
    mean_square: float = 1
    analysis_mask: Array | None = None
    """The HEALPix map that multiplies the ILC maps."""
    window: Array | None = None
    """Its product with the mask of the input maps."""
    window_field: Array | None = None
    """The large scales of ``window``."""
    variance_kernel: Array | None = None
    """Ξ_ℓℓ′ of the squared window."""

    def bandpowers(self, pseudo: Array) -> Array:
        """From spectra that end in the axes (p, q, ℓ)."""
        return np.einsum("pqbl,...pql->...pqb", self.decoupling, pseudo)

    def autos(self, pseudo: Array) -> Array:
        """From auto-spectra that end in the axes (p, ℓ)."""
        return np.einsum("ppbl,...pl->...pb", self.decoupling, pseudo)

    def covariance(self, pairs: Pairs, decoupling: Array, first: Array, second: Array) -> Array:
        """The narrow-kernel sum of first^{ac} second^{bd} + first^{ad} second^{bc}.

        Parameters
        ----------
        pairs, decoupling
            The maps (a, b) of each spectrum, and its matrix (bin, ℓ).
        first, second
            `smoothed` pseudo-C_ℓ, with shape (map, map, ℓ).
        """
        spectra = np.array([first, second]) / self.mean_square

        @cache
        def weighted(pair: int, which: int, a: int, c: int) -> Array:
            return decoupling[pair] * spectra[which, a, c]

        @cache
        def coupled(pair: int, which: int, a: int, c: int) -> Array:
            if self.variance_kernel is None:
                return weighted(pair, which, a, c) / modes(spectra.shape[-1] - 1)
            return weighted(pair, which, a, c) @ self.variance_kernel

        bins = len(self.edges) - 1
        result = np.zeros((len(pairs), bins, len(pairs), bins))
        for (i, (a, b)), (j, (c, d)) in product(enumerate(pairs), repeat=2):
            for one, other in (((0, a, c), (1, b, d)), ((0, a, d), (1, b, c))):
                result[i, :, j] += coupled(i, *one) @ weighted(j, *other).T / 2
                result[i, :, j] += coupled(i, *other) @ weighted(j, *one).T / 2
        flat = result.reshape(len(pairs) * bins, -1)
        return (flat + flat.T) / 2


def smoothed(pseudo: Array) -> Array:
    """A running mean over modes from ℓ = 2, so that a variance is not that of one multipole."""
    ell = np.arange(LOWEST_ELL, pseudo.shape[-1])
    reach = np.maximum(np.round(_SMOOTHING * ell), 2).astype(np.intp)
    # Symmetric, so that a slope does not bias it.
    reach = np.minimum(reach, np.minimum(ell - LOWEST_ELL, ell[-1] - ell))
    energy = pseudo * modes(ell[-1])
    result = pseudo.copy()
    for step in np.unique(reach):
        centres = ell[reach == step]
        near = centres[:, None] + np.arange(-step, step + 1)
        result[..., centres] = energy[..., near].mean(axis=-1) / (2 * centres + 1)
    return result


def _kernel(spectrum: Array, spins: int, lmax: int) -> Array:
    """Ξ_ℓℓ′ of a mask's spectrum, for two maps of which ``spins`` are E or B of masked Q and U."""
    result = np.empty((1, lmax + 1, lmax + 1))
    ducc0.misc.experimental.coupling_matrix_rect(spectrum[None], (spins,), result, ALL_THREADS)
    return result[0]


def make_decoupler(
    edges: IntArray,
    beams: Array,
    polarised: Sequence[bool],
    input_mask: Array | None,
    analysis_mask: Array | None,
    noise_variance: Array | None = None,
) -> Decoupler:
    """Masks, and the pattern of the noise's variance, are HEALPix maps with one nside.

    Under an analysis mask, E and B are scalars. Under the input mask alone they are those of
    masked Q and U, and get the spin-2 matrices.
    """
    lmax = beams.shape[-1] - 1
    ell = np.arange(lmax + 1)
    flat = ((edges[:-1, None] <= ell) & (ell < edges[1:, None])).astype(np.float64)
    binning = flat / flat.sum(axis=1, keepdims=True)
    present = [mask for mask in (input_mask, analysis_mask) if mask is not None]
    window = np.prod(present, axis=0) if present else None
    masked = {}
    if window is not None:
        reach = min(2 * lmax, healpix.highest_lmax(healpix.nside_of(window)))
        field = masks.analysed(window, reach)
        folding_lmax = min(needed_lmax(field, _FOLDING_TOLERANCE), _FOLDING_LMAX)
        masked = {
            "mean_square": float(np.mean(window**2)),
            "window_field": with_lmax(field, folding_lmax).copy(),
            "variance_kernel": _kernel(power(masks.analysed(window**2, lmax)), 0, lmax),
        }

    @cache
    def binned_coupling(spins: int) -> Array:
        if window is None:
            return binning
        return binning @ _kernel(power(field), spins, lmax) * modes(lmax)

    def solve(p: int, q: int, spins: int) -> Array:
        coupling = binned_coupling(spins) * beams[p] * beams[q]
        square = coupling @ flat.T
        if not np.all(np.diag(square) > 0):
            raise InputError(
                "bandpowers.edges: the beam or the taper leaves nothing of the bin from "
                f"ℓ = {edges[np.argmin(np.diag(square))]}. Leave that bin out."
            )
        return np.linalg.solve(square, np.array([binning, coupling]))

    maps = range(len(beams))
    spin = [int(one and analysis_mask is None) for one in polarised]
    solved = np.array([[solve(p, q, spin[p] + spin[q]) for q in maps] for p in maps])
    return Decoupler(
        edges=edges,
        beams=beams,
        decoupling=solved[:, :, 0],
        windows=solved[:, :, 1],
        scalar_decoupling=np.array([solve(p, p, 0)[0] for p in maps]),
        noise_factors=_noise_factors(window, noise_variance),
        analysis_mask=analysis_mask,
        window=window,
        **masked,  # type: ignore[arg-type]
    )


def _noise_factors(window: Array | None, variance: Array | None) -> Array:
    """Noise that is concentrated on part of the sky has fewer independent modes."""
    if variance is None:
        return np.ones(2)
    square = np.ones_like(variance) if window is None else window**2
    relative = variance / np.average(variance, weights=square)
    return np.array([np.average(relative**n, weights=square**2) for n in (1, 2)])
