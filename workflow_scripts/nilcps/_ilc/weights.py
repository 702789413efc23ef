"""The weight maps of one scale, and their band limit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Self

import numpy as np

from nilcps._layout import Layout
from nilcps._sphere import healpix
from nilcps._sphere.frames import Frame
from nilcps._sphere.harmonics import constant, lmax_of, modes, power, support, with_lmax
from nilcps._sphere.patch import Patch
from nilcps._types import Array, IntArray

# A HEALPix map determines multipoles well up to this multiple of its nside.
_WELL_SAMPLED = 2
_ROUNDING = 1e-12


@dataclass(frozen=True)
class ScaleWeights:
    window: Array
    """The scale's filter h_ℓ, up to the run's lmax."""
    alm: Array = field(metadata={"stored_as": "fields"})
    """W^{p i}, band-limited, with shape (p, channel, coefficient). A dropped channel has zeros."""
    patch: Patch | None = None
    """The masked maps end within it, so the weights' fluctuations need multiply them only there."""

    def of_alm(self, mixing: Array) -> Array:
        """Σ_i g_ik W^{p i}, the weight on each field k of a component: (p, k, coefficient)."""
        if np.array_equal(mixing, np.eye(len(mixing))):
            return self.alm
        summed = mixing.T @ self.alm
        # A preserved or deprojected response leaves a constant, and rounding not worth a transform.
        size = np.abs(self.alm[..., 0]) @ np.abs(mixing)
        ripples = np.sqrt(np.vecdot(summed[..., 1:], summed[..., 1:]))
        summed[ripples < _ROUNDING * size, 1:] = 0
        return summed


@dataclass(frozen=True)
class WeightLabels:
    """What a file of weights holds beside them."""

    preserved: list[str]
    channels: list[str]
    """The names along the first two axes of the weights."""
    frame: Frame | None
    signals: list[str] | None = None
    """What each map preserves, if some are variants."""

    @classmethod
    def of(cls, layout: Layout, field: str, channels: list[str], frame: Frame | None) -> Self:
        names = layout.preserved[field]
        signals = list(map(layout.signal_of, names))
        return cls(names, channels, frame, None if signals == names else signals)


def layout_of(labels: Mapping[str, WeightLabels]) -> Layout:
    """From those of each field."""
    pairs = (zip(of.preserved, of.signals or of.preserved, strict=True) for of in labels.values())
    variants = {name: signal for name, signal in chain(*pairs) if name != signal}
    return Layout({field: of_field.preserved for field, of_field in labels.items()}, variants)


FieldWeights = Mapping[str, Sequence[ScaleWeights]]
"""The scales of each field."""


@dataclass(frozen=True)
class Solution:
    """The weights that every later stage uses, and the part that their band limit removed."""

    kept: ScaleWeights
    discarded: Array
    """The coefficients that follow those of ``kept``."""

    @property
    def remainder(self) -> ScaleWeights:
        """What the band limit removed."""
        return replace(self.kept, alm=discarded_alm(self.discarded, self.kept.alm.shape[-1]))

    def within(self, patch: Patch | None) -> "Solution":
        """Its kept weights then have their own memory, so that the rest can be freed."""
        kept = ScaleWeights(self.kept.window, np.ascontiguousarray(self.kept.alm), patch)
        return Solution(kept, self.discarded)


def discarded_alm(rest: Array, start: int) -> Array:
    """`Solution.discarded` as whole a_ℓm, with zeros for the ``start`` kept coefficients."""
    return np.pad(rest, [(0, 0), (0, 0), (start, 0)])


def stacked(solutions: Sequence[Solution], positions: IntArray) -> Solution:
    """Those of several sets of maps as one, in which the maps take these ``positions``."""
    if len(solutions) == 1:
        return solutions[0]
    end = max(solution.kept.alm.shape[-1] for solution in solutions)
    size = max(solution.kept.alm.shape[-1] + solution.discarded.shape[-1] for solution in solutions)
    shape = len(positions), solutions[0].kept.alm.shape[1]
    kept, discarded = np.zeros((*shape, end)), np.zeros((*shape, size - end))
    maps = (pair for each in solutions for pair in zip(each.kept.alm, each.discarded, strict=True))
    for at, (alm, rest) in zip(positions, maps, strict=True):
        # A map with a lower band limit takes back what the common one has room for.
        start = alm.shape[-1]
        regained, beyond = rest[:, : end - start], rest[:, end - start :]
        kept[at, :, :start], kept[at, :, start : start + regained.shape[-1]] = alm, regained
        discarded[at, :, : beyond.shape[-1]] = beyond
    return Solution(ScaleWeights(solutions[0].kept.window, kept), discarded)


def tails(spectra: Array) -> Array:
    """The largest fraction of any map's rms that lies at each ℓ and above, from their spectra."""
    energy = modes(spectra.shape[-1] - 1) * spectra.reshape(-1, spectra.shape[-1])
    from_here_up = np.cumsum(energy[:, ::-1], axis=-1)[:, ::-1]
    from_here_up = from_here_up[from_here_up[:, 0] > 0]
    return np.sqrt(np.max(from_here_up / from_here_up[:, :1], axis=0, initial=0))


def lmax_holding(spectra: Array, tolerance: float) -> int:
    """The lowest band limit that leaves out at most ``tolerance`` of every map's rms."""
    return int(np.flatnonzero(tails(spectra) > tolerance).max(initial=0))


def highest_coupled_lmax(window: Array) -> int:
    """Weight multipoles above this cannot connect two multipoles of the scale."""
    return 2 * (len(support(window)) - 1)


def band_limit(window: Array, alm: Array, lmax: int, tolerance: float) -> Solution:
    """Split the a_ℓm of well-resolved weights at ``lmax``, or lower if ``tolerance`` allows."""
    lmax = min(lmax, lmax_holding(power(alm), tolerance), highest_coupled_lmax(window))
    kept = with_lmax(alm, lmax)
    return Solution(ScaleWeights(window, kept), alm[..., kept.shape[-1] :])


def alm_of_maps(maps: Array, lmax: int) -> Array:
    """HEALPix weight maps analysed at their own resolution, up to ``lmax`` if they reach it."""
    nside = healpix.nside_of(maps)
    if np.all(maps == maps[..., :1]):
        return constant(maps[..., 0])
    if lmax > healpix.highest_lmax(nside):
        lmax = _WELL_SAMPLED * nside
    alm = [healpix.from_map(pixels, lmax) for pixels in maps.reshape(-1, maps.shape[-1])]
    return np.reshape(alm, (*maps.shape[:-1], -1))


def band_limit_maps(window: Array, maps: Array, lmax: int, tolerance: float) -> Solution:
    """Band-limit HEALPix weight maps with shape (p, channel, pixel)."""
    solution = band_limit(window, alm_of_maps(maps, lmax), lmax, tolerance)
    seen_lmax = min(_WELL_SAMPLED * healpix.nside_of(maps), highest_coupled_lmax(window))
    if seen_lmax <= lmax or lmax_of(solution.kept.alm) < lmax:
        return solution
    kept = solution.kept.alm.shape[-1]
    return Solution(solution.kept, alm_of_maps(maps, seen_lmax)[..., kept:])
