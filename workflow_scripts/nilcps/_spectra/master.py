"""MASTER: from the pseudo-C_ℓ of masked ILC maps to bandpowers.

The conventions are NaMaster's: flat bins, the beam inside the coupling matrix, and no bin for
the multipoles outside the edges. The window functions show what those contribute.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nilcps._errors import InputError
from nilcps._ilc.weights import lmax_holding
from nilcps._layout import Layout
from nilcps._sky.beams import transfer
from nilcps._sky.signal_path import SignalPath
from nilcps._spectra import masks
from nilcps._spectra.bins import dl_factor
from nilcps._spectra.mask_coupling import mask_coupling
from nilcps._spectra.probing import measured_coupling
from nilcps._sphere.frames import turned
from nilcps._sphere.harmonics import FULL_SKY, power, with_lmax
from nilcps._sphere.healpix_map import HealpixMap, product_of
from nilcps._types import Array, BoolArray, IntArray

# Where a mask is folded into the weights, it is kept to this fraction of its rms, and this ℓ.
_FOLDING_TOLERANCE = 1e-2
_FOLDING_LMAX = 256
# The main lobe of a window leaves out this fraction of its rms.
_MAIN_LOBE = 0.3
_PARTNER_SIGNS = np.array([[1, -1], [-1, 1]])[..., None]


@dataclass(frozen=True)
class ModeCoupling:
    """All about bandpowers that is fixed before any map is seen. Its names are stored keys."""

    edges: IntArray
    splits: int
    earlier_filters: Array
    later_filters: Array
    """Those of each map's `SignalPath`, with shape (p, ℓ)."""
    decoupling: Array
    """From pseudo-C_ℓ to bandpowers, with shape (p, q, bin, ℓ)."""
    windows: Array
    """From the whole sky's C_ℓ without a beam to bandpowers, likewise."""
    scalar_decoupling: Array
    scalar_windows: Array
    """The same two of each auto-spectrum, for a scalar that only ``window`` touches."""
    pattern_spectra: Array
    """Between the squared window and, if it has edges, their density: (pattern, pattern, ℓ)."""
    far_windows: Array | None = None
    """The part of ``windows`` that the edges bring from far lower ℓ, for C_ℓ as it meets them."""
    mean_square: float = 1
    input_mean_square: float = 1
    """Of the mask of the input maps alone."""
    removes_dipole: bool = False
    analysis_mask: HealpixMap | None = None
    """It multiplies the ILC maps."""
    window: HealpixMap | None = None
    """Its product with the mask of the input maps."""
    window_alm: Array | None = None
    """The large scales of ``window``."""
    own_window: HealpixMap | None = None
    to_own_frame: Array | None = None
    """If the maps have another frame than the run: ``window`` in theirs, and the angles to it."""
    noise_patterns: Array | None = None
    """If noise is uneven, the squared window times each channel's pattern: (p, channel, cell)."""
    noise_spectra: Array | None = None
    """And the `Observation.noise_spectra` for each map p."""
    mixed_decoupling: Array | None = None
    mixed_windows: Array | None = None
    """If the maps are T, E and B, and their leakage is not corrected: from BB to EE, (bin, ℓ)."""
    passed: Array | None = None
    """If the channels do not share the signal: the rms of what the weights pass of it, (p, ℓ)."""
    mode_shares: Array | None = None
    """And the share of each bin's modes that this leaves, (p, bin)."""

    @property
    def beams(self) -> Array:
        """Of each ILC map."""
        return self.earlier_filters * self.later_filters

    @property
    def filters_after_window(self) -> Array:
        """They stand left of the coupling matrix."""
        is_last = self.window is not None and self.analysis_mask is None
        return self.later_filters if is_last else np.ones_like(self.later_filters)

    @property
    def beams_at_window(self) -> Array:
        """All that has filtered each map's signal when it meets the window."""
        beams = self.beams if self.passed is None else self.beams * self.passed
        return transfer(self.filters_after_window, beams)

    def factors(self) -> tuple[Array, Array]:
        """Of ``decoupling``: each bin's mean (bin, ℓ), and from those on, (p, q, bin, bin)."""
        inside = bin_shapes(self.edges, self.decoupling.shape[-1] - 1, "cl")[0]
        averages = self.decoupling[0, 0] * inside
        return averages / averages.sum(axis=1, keepdims=True), self.decoupling @ inside.T

    def windowed_power(self, alm: Array) -> Array:
        """The pseudo-C_ℓ of a scalar, under the very window that the matrices describe."""
        if self.to_own_frame is None:
            return power(masks.times_mask(alm[None], self.window)[0])
        return power(masks.times_mask(turned(alm[None], self.to_own_frame), self.own_window)[0])

    def bandpowers(self, pseudo: Array) -> Array:
        """From spectra that end in the axes (p, q, ℓ)."""
        return _applied(self.decoupling, self.mixed_decoupling, pseudo)

    def expected(self, spectra: Array) -> Array:
        """The mean `bandpowers` of a whole sky with these C_ℓ, which have no beam."""
        return _applied(self.windows, self.mixed_windows, spectra)

    def autos(self, pseudo: Array) -> Array:
        """From auto-spectra that end in the axes (p, ℓ)."""
        return np.einsum("ppbl,...pl->...pb", self.decoupling, pseudo)


def _applied(matrices: Array, mixed: Array | None, spectra: Array) -> Array:
    result = np.einsum("pqbl,...pql->...pqb", matrices, spectra)
    if mixed is not None:
        # EE and BB exchange power, and so do EB and −BE.
        result[..., 1:, 1:, :] += _PARTNER_SIGNS * (spectra[..., :0:-1, :0:-1, :] @ mixed.T)
    return result


def bin_shapes(edges: IntArray, lmax: int, flat: str) -> tuple[Array, Array]:
    """The C_ℓ of a unit of each bandpower, and the weights that average over each bin."""
    ell = np.arange(lmax + 1)
    inside = ((edges[:-1, None] <= ell) & (ell < edges[1:, None])).astype(np.float64)
    shape = np.ones_like(inside)
    if flat == "dl":
        shape *= dl_factor((edges[:-1, None] + edges[1:, None] - 1) / 2) / dl_factor(
            np.maximum(ell, 1)
        )
    return inside * shape, inside / shape / inside.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Binning:
    """Coupling matrices here are binned on their first axis: (bin, ℓ)."""

    edges: IntArray
    shapes: Array
    averages: Array
    """Both from `bin_shapes`."""

    def solved(self, coupling: Array, rows: Array) -> Array:
        square = coupling @ self.shapes.T
        if not np.all(np.diag(square) > 0):
            raise InputError(
                "bandpowers.edges: the beam or the taper leaves nothing of the bin from "
                f"ℓ = {self.edges[np.argmin(np.diag(square))]}. Leave that bin out."
            )
        return np.asarray(np.linalg.solve(square, rows), np.float64)

    def decoupling_and_windows(self, coupling: Array) -> Array:
        return self.solved(coupling, np.array([self.averages, coupling]))


def main_lobe(spectrum: Array) -> int:
    """How far in ℓ a window with this spectrum moves most of the power that it couples."""
    return lmax_holding(spectrum, _MAIN_LOBE)


def make_mode_coupling(
    edges: IntArray,
    flat: str,
    splits: int,
    layout: Layout,
    paths: Mapping[str, SignalPath],
    analysis_mask: HealpixMap | None,
) -> ModeCoupling:
    """``paths`` are those of each field. Their mask and the analysis mask have one nside.

    Under the input mask alone, the later filters follow the coupling, and E and B are those of
    masked Q and U, with the spin-2 matrices. Under an analysis mask, every filter precedes the
    coupling, and E and B are scalars. `measured_coupling` mends the bins that neither form fits.
    """
    first = paths[layout.fields[0]]
    lmax, input_mask = len(first.later_filters) - 1, first.mask
    bins = Binning(edges, *bin_shapes(edges, lmax, flat))
    binning = bins.averages
    window = product_of(input_mask, analysis_mask)
    masked: dict[str, Any] = {"pattern_spectra": np.full((1, 1, 1), FULL_SKY)}
    if window is not None:
        reach = min(2 * lmax, window.pixelisation.lmax)
        alm, spectrum = masks.alm_and_power(window, max(lmax, min(reach, _FOLDING_LMAX)), reach)
        folding_lmax = min(lmax_holding(spectrum, _FOLDING_TOLERANCE), _FOLDING_LMAX)
        masked = {
            "mean_square": window.mean(2),
            "input_mean_square": 1.0 if input_mask is None else input_mask.mean(2),
            "window_alm": with_lmax(alm, folding_lmax).copy(),
            "pattern_spectra": masks.pattern_spectra(window, alm, lmax),
        }
        del alm
    input_mask_is_last = input_mask is not None and analysis_mask is None

    def sides(f: str, g: str) -> tuple[Array, Array]:
        """The filters left and right of the coupling matrix."""
        earlier = paths[f].earlier_filters * paths[g].earlier_filters
        later = paths[f].later_filters * paths[g].later_filters
        return (later, earlier) if input_mask_is_last else (np.ones(lmax + 1), earlier * later)

    def plain_coupling(pairs: list[tuple[str, str]], spins: int) -> dict[tuple[str, str], Array]:
        """Binned, with one kernel in memory at a time."""
        couple = None if window is None or not pairs else mask_coupling(spectrum, spins, lmax)
        by_pair = {}
        for f, g in pairs:
            left, right = sides(f, g)
            coupled = binning * left if couple is None else couple(binning * left)
            by_pair[f, g] = coupled * right
        return by_pair

    def far(f: str, g: str, is_far: BoolArray) -> Array:
        return bins.solved(couplings[f, g], transfer(sides(f, g)[1], couplings[f, g] * is_far))

    pairs = [(f, g) for f in paths for g in paths]
    scalar = plain_coupling(pairs, 0)
    plain = dict(scalar)
    for spins in (1, 2) if input_mask_is_last else ():
        plain |= plain_coupling([pair for pair in pairs if 2 - pair.count("T") == spins], spins)
    couplings = measured_coupling(plain, binning, paths, analysis_mask)
    fields = [field for _, field in layout.maps.values()]
    matrices = np.array(
        [[bins.decoupling_and_windows(couplings[f, g]) for g in fields] for f in fields]
    )
    if window is not None:
        middles = (edges[:-1, None] + edges[1:, None]) / 2
        is_far = np.arange(lmax + 1) < np.minimum(
            (middles - main_lobe(spectrum)) / 2, edges[:-1, None]
        )
        masked["far_windows"] = np.array([[far(f, g, is_far) for g in fields] for f in fields])
    of_scalars = np.array([bins.decoupling_and_windows(scalar[f, f]) for f in fields])
    return ModeCoupling(
        edges=edges,
        splits=splits,
        earlier_filters=np.array([paths[f].earlier_filters for f in fields]),
        later_filters=np.array([paths[f].later_filters for f in fields]),
        decoupling=matrices[:, :, 0],
        windows=matrices[:, :, 1],
        scalar_decoupling=of_scalars[:, 0],
        scalar_windows=of_scalars[:, 1],
        removes_dipole=any(path.dipole for path in paths.values()),
        analysis_mask=analysis_mask,
        window=window,
        **masked,
    )
