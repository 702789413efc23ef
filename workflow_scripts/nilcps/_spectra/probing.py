"""The rows of the coupling matrix that have no closed form, measured with random fields.

A filter between two masks, a dipole fitted on a cut sky, inpainting and B's leakage correction
each take the signal off the path that MASTER describes. Let T be the true path, and z white noise
in one bin. The mean spectrum of Tᵀz is that bin's row. The same z goes through MASTER's own path
too, and only the difference is added, so that little of the scatter is left.
"""

import logging
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from nilcps._sky.beams import transfer
from nilcps._sky.signal_path import SignalPath
from nilcps._spectra.paths import Paths, SharedProducts, listed
from nilcps._spectra.rows import Bins
from nilcps._sphere.harmonics import alm_size, cross_spectra, filtered, fit_length, modes
from nilcps._sphere.healpix_map import HealpixMap, product_of
from nilcps._types import Array, BoolArray, IntArray

Couplings = Mapping[tuple[str, str], Array]
"""For each pair of fields, from C_ℓ without a beam to binned pseudo-C_ℓ: (bin, ℓ)."""

# In units of a bin's sample variance: a change that is worth making, and how well it is measured.
_WORTH_MENDING, _PRECISION = 0.15, 0.04
_FEWEST_DRAWS, _FEWEST_COSTLY_DRAWS, _MOST_DRAWS = 4, 2, 200
# Bins are screened with as many skies as hold this many modes, within these limits.
_SCREENING_MODES, _MOST_SCREENS = 1e5, 12
# A bin is probed up to this multiple of its multipoles, or this far if that is further.
_PROBED_MULTIPLE, _LEAST_PROBED = 3, 191
# Of the bins that must be probed beyond this ℓ, most are interpolated.
_COSTLY_REACH = 256
# Beyond this lmax, a dipole's fit is not screened in bins that start above the second over √f_sky,
# and that take less than the third, in σ, from far lower ℓ.
_WHOLLY_SCREENED, _BEYOND_THE_FIT, _HARMLESS_LEAK = 1024, 32, 0.01

_log = logging.getLogger(__name__)


def measured_coupling(
    plain: Couplings,
    binning: Array,
    signals: Mapping[str, SignalPath],
    analysis_mask: HealpixMap | None,
) -> Couplings:
    """``plain``, with each row mended that is off by a fair part of its bin's sample variance."""
    first = next(iter(signals.values()))
    window = product_of(first.mask, analysis_mask)
    analysis, windows = listed(analysis_mask), listed(window)
    paths = [Paths(signal, analysis, windows) for signal in signals.values()]
    is_cut = window is not None or first.inpainting is not None
    if not (is_cut and any(path.differ for path in paths)):
        return plain
    f_sky = 1 if window is None else window.mean(2) ** 2 / window.mean(4)
    rows = np.array([[plain[f, g] for g in signals] for f in signals])
    rows += _Prober(paths, binning, rows, f_sky).changes()
    pairs = product(enumerate(signals), repeat=2)
    return {(f, g): rows[i, j] for (i, f), (j, g) in pairs}


def cross_changes(
    plain: Array,
    binning: Array,
    signal: SignalPath,
    analysis_mask: HealpixMap | None,
    others: Sequence[SignalPath],
) -> Array:
    """What the same measurement adds to the rows of a signal times ``others``, which have no beam.

    ``plain`` has the signal's own rows, and then those with each other map.
    """
    window = product_of(signal.mask, analysis_mask)
    of_the_run = Paths(signal, listed(analysis_mask), listed(window))
    if not of_the_run.differ or (window is None and signal.inpainting is None):
        return np.zeros_like(plain[1:])
    f_sky = 1 if window is None else window.mean(2) ** 2 / window.mean(4)
    paths = [of_the_run, *(Paths(other, [], listed(other.mask)) for other in others)]
    # The others follow MASTER's path, so their rows with each other are of no account.
    rows = np.tile(plain[0], (len(paths), len(paths), 1, 1))
    rows[0], rows[:, 0] = plain, plain
    return _Prober(paths, binning, rows, f_sky).changes()[0, 1:]


class _Prober:
    """Changes have the shape (field, field, bin, ℓ). Their effect on a typical sky is in σ."""

    def __init__(self, paths: list[Paths], binning: Array, plain: Array, f_sky: float) -> None:
        self._paths, self._binning, self._plain = paths, binning, plain
        self._lmax, self._bins = binning.shape[-1] - 1, Bins.of(binning)
        self._typical = np.array([path.typical_spectrum for path in paths])
        signals = np.einsum("ffbl,fl->fbl", plain, self._typical)
        self._sigmas = np.sqrt(signals**2 @ (2 / f_sky / modes(self._lmax)))
        self._screens = self._screened(f_sky)

    def changes(self) -> Array:
        changes = np.zeros_like(self._plain)
        suspects = np.flatnonzero(np.any(np.abs(self._screens) > _WORTH_MENDING / 2, axis=0))
        is_costly = np.minimum(_PROBED_MULTIPLE * self._bins.ends, self._lmax) > _COSTLY_REACH
        for row in suspects[~is_costly[suspects]]:
            changes[:, :, row] = self._probed(row, is_costly=False)
        changes *= np.any(np.abs(self._effects(changes)) > _WORTH_MENDING, axis=0)[:, None]
        if len(costly := suspects[is_costly[suspects]]):
            self._probe_sparsely(np.arange(costly[0], costly[-1] + 1), changes)
        return changes

    def _probe_sparsely(self, rows: IntArray, changes: Array) -> None:
        """Probe a few of the rows, and more until those between them agree with their screens."""
        beams = np.array([path.signal.earlier_filters for path in self._paths])
        beams = (beams[:, None] * beams)[:, :, None]
        sizes = transfer(beams, self._plain).sum(axis=-1, keepdims=True)
        # An edge takes a share of the signal that falls as 1 / ℓ.
        units = beams * sizes / self._bins.middles[:, None]
        probed: list[int] = []
        wanted = self._bins.spread(rows)
        while wanted:
            for row in wanted:
                changes[:, :, row] = self._probed(row, is_costly=True)
            probed = sorted(probed + wanted)
            between = np.setdiff1d(rows, probed)
            known = np.divide(changes, units, out=np.zeros_like(changes), where=units != 0)
            for row in between:
                changes[:, :, row] = self._bins.interpolated(known, probed, row) * units[:, :, row]
            misfits = np.abs(self._effects(changes) - self._screens).max(axis=0)[between]
            wanted = [between[misfits.argmax()]] if np.any(misfits > _WORTH_MENDING) else []

    def _effects(self, changes: Array) -> Array:
        """With shape (field, bin)."""
        return self._in_sigmas(np.einsum("ffbl,fl->fb", changes, self._typical))

    def _in_sigmas(self, pseudo: Array) -> Array:
        return np.divide(pseudo, self._sigmas, out=np.zeros_like(pseudo), where=self._sigmas > 0)

    def _screened(self, f_sky: float) -> Array:
        """Roughly, the effects of the true path."""
        affected = self._may_be_affected(f_sky)
        ends = self._bins.ends[affected].max(initial=self._lmax * affected.all())
        reach = min(_PROBED_MULTIPLE * ends, self._lmax)
        count = int(np.clip(_SCREENING_MODES / (self._lmax + 1) ** 2, 1, _MOST_SCREENS))
        rng, added = np.random.default_rng(0), np.zeros_like(self._typical)
        for _ in range(count if affected.any() else 0):
            signs, times = _signs(rng, reach), self._products()
            for at, path in enumerate(self._paths):
                if path.differ:
                    sky = filtered(signs, np.sqrt(self._typical[at]))
                    added[at, : reach + 1] += path.up_to(reach).added_power(sky, times) / count
        return self._in_sigmas(added @ self._binning.T) * affected

    def _may_be_affected(self, f_sky: float) -> BoolArray:
        """A dipole's fit changes a bin only by what the mask leaks into it from large scales."""
        starts = self._bins.starts
        if self._lmax <= _WHOLLY_SCREENED or any(p.differ_beyond_the_dipole for p in self._paths):
            return np.ones(len(starts), bool)
        is_far_below = np.arange(self._lmax + 1) < starts[:, None] / 4
        leaked = self._effects(self._plain * is_far_below).max(axis=0)
        return (leaked > _HARMLESS_LEAK) | (starts < _BEYOND_THE_FIT / np.sqrt(f_sky))

    def _products(self) -> SharedProducts:
        return SharedProducts(any(path.signal.field != "T" for path in self._paths))

    def _probed(self, row: int, is_costly: bool) -> Array:
        """The change of one row."""
        reach = min(max(_PROBED_MULTIPLE * self._bins.ends[row], _LEAST_PROBED), self._lmax)
        if self._paths[0].signal.inpainting is not None:
            reach = self._lmax  # Small holes bring power down from every ℓ.
        paths = [path.up_to(reach) for path in self._paths]
        rng, counts = np.random.default_rng(1), modes(reach)
        amplitudes = np.sqrt(self._binning[row, : reach + 1] / counts)
        typical = self._typical[:, : reach + 1] / self._sigmas[:, [row]]
        draws: list[Array] = []
        while len(draws) < _MOST_DRAWS:
            probe, times = filtered(_signs(rng, reach), amplitudes), self._products()
            true, plain = np.stack([path.transposed(probe, times) for path in paths], axis=1)
            draws.append((cross_spectra(true, true) - cross_spectra(plain, plain)) * counts)
            effects = np.einsum("dffl,fl->df", draws, typical)
            misfit = np.abs(effects.mean(axis=0) - self._screens[:, row]).max()
            # The screen is one more draw, and two that agree have this precision.
            if (is_costly and misfit < 2 * _PRECISION) or _is_settled(effects, is_costly):
                break
        _log.info("bin %d took %d probes up to ℓ = %d", row, len(draws), reach)
        return fit_length(np.mean(draws, axis=0), self._lmax + 1)


def _is_settled(effects: Array, is_costly: bool) -> bool:
    """Whether the mean of these draws is precise, or surely small, in every field."""
    if len(effects) < (_FEWEST_COSTLY_DRAWS if is_costly else _FEWEST_DRAWS):
        return False
    errors = np.std(effects, axis=0, ddof=1) / np.sqrt(len(effects))
    is_harmless = np.abs(effects.mean(axis=0)) + 2 * errors < _WORTH_MENDING
    return bool(np.all((errors < _PRECISION) | is_harmless))


def _signs(rng: np.random.Generator, lmax: int) -> Array:
    """A field whose spectrum is exactly 1."""
    return rng.choice(np.array([-1, 1], np.int8), alm_size(lmax))
