"""Do the channels see one sky? A wrong unit, beam or frame shows between neighbours.

For a sum of components and noise, C_ab / C_aa is at most the largest ratio of their responses, and
C_bb / C_ab at least the smallest. So noise and foregrounds can hide a fault, but not feign one.
"""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, permutations

import numpy as np

from nilcps._sky import responses
from nilcps._sky.responses import Band
from nilcps._spectra.bins import dl_factor
from nilcps._sphere.frames import LETTERS, Rotation
from nilcps._sphere.harmonics import cross_spectra, lmax_of, modes, with_lmax
from nilcps._types import Array, IntArray
from nilcps._warnings import warn

_EDGES = np.array([2, 10, 30, 60, 120, 200, 300, 450, 700, 1001])
COMPARED_LMAX = int(_EDGES[-1]) - 1
# Roughly the CMB's D_ℓ in each of those bins, in K², with room to spare.
_CMB = 1.3e-12 * np.array([1100, 1100, 1500, 2600, 5000, 5500, 2600, 2400, 2300])
_STEEPEST = responses.power_law(-1.6, 100), responses.modified_blackbody(2.2, 30, 100)
# Beyond what those allow; and from 1, where the CMB leaves no room for anything else.
_MARGIN, _CMB_MARGIN = 1.5, 1.25
_ONE_SIGNAL = 0.95
# Between maps that share no signal, noise may explain any lesser factor.
_NOISE_MARGIN = 200
_SIGNIFICANT, _FEWEST_MODES, _MANY_MODES = 5, 50, 400
_FAINTEST_BEAM = 0.2
_LARGE_SCALES = 59


@dataclass(frozen=True)
class Seen:
    """One channel's T or E under the masks."""

    name: str
    alm: Array
    beam: Array
    band: Band
    f_sky: float


@dataclass(frozen=True)
class _Pair:
    """D_ℓ without the beams, in the bins that both channels resolve."""

    bins: IntArray
    first: Array
    second: Array
    cross: Array
    modes: Array

    @classmethod
    def of(cls, a: Seen, b: Seen, lmin: int) -> "_Pair":
        lmax = min(lmax_of(a.alm), lmax_of(b.alm))
        alm = np.array([with_lmax(channel.alm, lmax) for channel in (a, b)])
        beams, ell = np.array([channel.beam[: lmax + 1] for channel in (a, b)]), np.arange(lmax + 1)
        usable = (ell >= lmin) & np.all(beams > _FAINTEST_BEAM, axis=0)
        counts = (np.digitize(ell, _EDGES) - 1 == np.c_[: len(_CMB)]) * usable * modes(lmax)
        (bins,) = np.nonzero(a.f_sky * counts.sum(axis=1) >= _FEWEST_MODES)
        beams, counts = np.where(usable, beams, 1), counts[bins]
        spectra = (
            dl_factor(ell.astype(np.float64)) * cross_spectra(alm, alm) / (beams[:, None] * beams)
        )
        total = a.f_sky * counts.sum(axis=1)
        binned = spectra @ counts.T / total
        return cls(bins, binned[0, 0], binned[1, 1], binned[0, 1], total)

    @property
    def correlation(self) -> Array:
        return self.cross / np.sqrt(self.first * self.second)

    @property
    def significance(self) -> Array:
        return self.correlation * np.sqrt(self.modes)

    @property
    def overall(self) -> float:
        return float(self.correlation @ self.modes / math.sqrt(self.modes.sum()))


@dataclass(frozen=True)
class _Mismatch:
    text: str
    """It names the suspect as {0}, and the other channel as {1}."""
    factor: float = 1
    """Of the second channel over the first."""


def compare_channels(
    channels: Sequence[Seen], field: str, lmin: int, suspects: Collection[str] | None = None
) -> list[str]:
    """Warn of each channel that does not fit its neighbours in frequency, and return their names.

    Given ``suspects``, the other channels are known to be sound.
    """
    ordered = sorted(
        (channel for channel in channels if channel.alm.any()), key=lambda c: c.band.frequency_ghz
    )
    is_suspect = [suspects is None or channel.name in suspects for channel in ordered]
    mismatches = {
        (at, at + 1): mismatch
        for at, (a, b) in enumerate(pairwise(ordered))
        if any(is_suspect[at : at + 2]) and (mismatch := _mismatch(a, b, field == "T", lmin))
    }
    blamed = Counter(at for pair in mismatches for at in pair)

    def suspicion(at: int) -> tuple[bool, float, int, float]:
        """The share and number of its failed comparisons, and its distance from the CMB."""
        pair = _Pair.of(ordered[at], ordered[at], lmin)
        distance = abs(np.mean(np.log(pair.first / _CMB[pair.bins])))
        return is_suspect[at], blamed[at] / (1 + (0 < at < len(ordered) - 1)), blamed[at], distance

    named = set()
    for (first, second), mismatch in mismatches.items():
        other, suspect = sorted((first, second), key=suspicion)
        if suspect not in named:
            factor = mismatch.factor if suspect == second else 1 / mismatch.factor
            names = (f"{field} of channel {ordered[at].name}" for at in (suspect, other))
            warn(mismatch.text.format(*names, f"{factor:.3g}"))
        named.add(suspect)
    return [ordered[at].name for at in named]


def _mismatch(a: Seen, b: Seen, is_temperature: bool, lmin: int) -> _Mismatch | None:
    pair = _Pair.of(a, b, lmin)
    if not len(pair.bins):
        return None
    if _fits_if_rotated(a, b, lmin):
        return _Mismatch("{0} matches {1} only if it is rotated. Check the frame of its files.")
    ratios = [1, *(b.band.response(sed) / a.band.response(sed) for sed in _STEEPEST)]
    low, high = min(ratios) / _MARGIN, max(ratios) * _MARGIN
    factors, shared = np.sqrt(pair.second / pair.first), pair.significance > _SIGNIFICANT
    unit = "{0} is {2} times {1}, which no sky explains. Check the unit of its files."
    if not shared.any():
        if not low / _NOISE_MARGIN < factors[0] < high * _NOISE_MARGIN:
            return _Mismatch(unit, factors[0])
        if is_temperature and pair.overall < 3 and pair.modes.sum() > _MANY_MODES:
            return _Mismatch("{0} shares no signal with {1}. Check its column, ordering and frame.")
        return None
    is_cmb = is_temperature & (pair.correlation > _ONE_SIGNAL)
    # On the largest scales, the Galaxy can be as bright as the CMB in the fainter channel too.
    fainter, brighter = np.sort([pair.first, pair.second], axis=0)
    is_cmb &= np.where(_EDGES[pair.bins] > _LARGE_SCALES, fainter, brighter) < _CMB[pair.bins]
    is_off = shared & (
        (pair.cross > np.where(is_cmb, _CMB_MARGIN, high) * pair.first)
        | (pair.second < np.where(is_cmb, 1 / _CMB_MARGIN, low) * pair.cross)
    )
    if not is_off.any():
        return None
    worst = int(np.argmax(np.abs(np.log(factors)) * is_off))
    if np.ptp(np.log(factors[shared])) < abs(math.log(factors[worst])) / 2:
        return _Mismatch(unit, float(np.median(factors[shared])))
    where = f"from ℓ = {_EDGES[pair.bins[worst]]}"
    return _Mismatch(
        f"Without their beams, {{0}} is {{2}} times {{1}} {where}, but not at other ℓ. Check "
        "the beams of both, and pixel_window.",
        factors[worst],
    )


def _fits_if_rotated(a: Seen, b: Seen, lmin: int) -> bool:
    b = replace(b, alm=with_lmax(b.alm, min(lmax_of(b.alm), _LARGE_SCALES)))
    as_it_is = _Pair.of(a, b, lmin)
    if not len(as_it_is.bins) or as_it_is.overall > 2 * _SIGNIFICANT:
        return False
    turned = (Rotation(*frames).of_alm(b.alm) for frames in permutations(LETTERS, 2))
    best = max(_Pair.of(a, replace(b, alm=alm), lmin).overall for alm in turned)
    return best > max(as_it_is.overall, 0) + _SIGNIFICANT
