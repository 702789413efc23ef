"""The rows of the coupling matrix that have no closed form, measured with random fields.

A filter between two masks, a dipole fitted on a cut sky, inpainting and the cure of B's leakage
each take the signal off the path that MASTER describes. Let T be the true path, and z white noise
in one bin. The mean spectrum of Tᵀz is that bin's row. The same z goes through MASTER's own path
too, and only the difference is added, so that little of the scatter is left.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import product

import numpy as np

from nilcps._sky.signal_path import SignalPath, scalar_times, thinned
from nilcps._spectra.bins import LOWEST_ELL
from nilcps._sphere.harmonics import cross_spectra, field_size, filtered, modes, power, support
from nilcps._types import Array

Couplings = Mapping[tuple[str, str], Array]
"""For each pair of fields, from C_ℓ without a beam to binned pseudo-C_ℓ: (bin, ℓ)."""

# In units of a bin's sample variance: a change that is worth making, and how well it is measured.
_WORTH_MENDING, _PRECISION = 0.15, 0.04
_FEWEST_DRAWS, _MOST_DRAWS = 4, 200
# Bins are screened with as many skies as hold this many modes, within these limits.
_SCREENING_MODES, _MOST_SCREENS = 1e5, 12
# A bin is probed up to this multiple of its multipoles, or this far if that is further.
_PROBED_MULTIPLE, _LEAST_PROBED = 3, 191


@dataclass(frozen=True)
class _Paths:
    """The true path of one field to its masked ILC map, and MASTER's."""

    signal: SignalPath
    analysis_mask: Array | None
    windows: Sequence[Array | None]
    """The masks on MASTER's path, in turn."""

    @property
    def differ(self) -> bool:
        signal = self.signal
        two_masks = signal.mask is not None and self.analysis_mask is not None
        return two_masks or signal.cures_leakage or bool(signal.dipole or signal.inpainting)

    @property
    def typical_spectrum(self) -> Array:
        """Which bins need mending hardly depends on it, and their rows not at all."""
        ell = np.arange(len(self.signal.later_filters))
        return (ell >= LOWEST_ELL) / (ell * (ell + 1.0) + 1 if self.signal.field == "T" else 1.0)

    def up_to(self, lmax: int) -> "_Paths":
        """On coarser pixels. Both paths then have that band limit between their masks."""
        if lmax + 1 >= len(self.signal.later_filters):
            return self
        signal, analysis = self.signal.up_to(lmax), thinned(self.analysis_mask, lmax)
        return _Paths(signal, analysis, [signal.mask, analysis])

    def forward(self, field: Array) -> Array:
        true = scalar_times(self.analysis_mask, self.signal.forward(field))
        return np.array([true, reduce(_apply, self._plain_steps(), field)])

    def transposed(self, field: Array) -> Array:
        true = self.signal.transposed(scalar_times(self.analysis_mask, field))
        return np.array([true, reduce(_apply, reversed(self._plain_steps()), field)])

    def _plain_steps(self) -> list[Callable[[Array], Array]]:
        """Each is its own transpose."""
        earlier = partial(filtered, window=self.signal.earlier_filters)
        later = partial(filtered, window=self.signal.later_filters)
        if self.analysis_mask is None:
            return [earlier, self.signal.masked, later]
        return [earlier, later, *(partial(scalar_times, mask) for mask in self.windows)]


def _apply(field: Array, step: Callable[[Array], Array]) -> Array:
    return step(field)


def measured_coupling(
    plain: Couplings, binning: Array, signals: Mapping[str, SignalPath], analysis_mask: Array | None
) -> Couplings:
    """``plain``, with each row mended that is off by a fair part of its bin's sample variance."""
    first = next(iter(signals.values()))
    present = [mask for mask in (first.mask, analysis_mask) if mask is not None]
    window = np.prod(present, axis=0) if present else None
    paths = {field: _Paths(one, analysis_mask, [window]) for field, one in signals.items()}
    is_cut = window is not None or first.inpainting is not None
    if not (is_cut and any(path.differ for path in paths.values())):
        return plain
    lmax = binning.shape[-1] - 1
    f_sky = 1 if window is None else np.mean(window**2) ** 2 / np.mean(window**4)
    sigmas = {
        f: np.sqrt(2 / f_sky * (plain[f, f] * path.typical_spectrum) ** 2 @ (1 / modes(lmax)))
        for f, path in paths.items()
    }
    suspects = [
        np.abs(_screened(path, binning)) > _WORTH_MENDING / 2 * sigmas[f]
        for f, path in paths.items()
        if path.differ
    ]
    mended = {pair: rows.copy() for pair, rows in plain.items()}
    for row in np.flatnonzero(np.any(suspects, axis=0)):
        sigma = np.array([sigmas[f][row] for f in paths])
        reach = max(_PROBED_MULTIPLE * len(support(binning[row])), _LEAST_PROBED)
        if first.inpainting is not None:
            reach = lmax  # Small holes bring power down from every ℓ.
        coarse = [path.up_to(reach) for path in paths.values()]
        changes, in_sigmas = _change_of_row(coarse, binning[row, : reach + 1], sigma)
        if np.abs(in_sigmas).max() > _WORTH_MENDING:
            for (i, f), (j, g) in product(enumerate(paths), repeat=2):
                mended[f, g][row, : reach + 1] += changes[i, j]
    return mended


def _signs(rng: np.random.Generator, spectrum: Array) -> Array:
    """A field with exactly this spectrum."""
    return filtered(rng.choice([-1.0, 1.0], field_size(len(spectrum) - 1)), np.sqrt(spectrum))


def _screened(path: _Paths, binning: Array) -> Array:
    """Roughly, what the true path adds to each bin of a typical sky."""
    rng, spectrum = np.random.default_rng(0), path.typical_spectrum
    count = int(np.clip(_SCREENING_MODES / len(spectrum) ** 2, 1, _MOST_SCREENS))
    true, plain = np.mean([power(path.forward(_signs(rng, spectrum))) for _ in range(count)], 0)
    return binning @ (true - plain)


def _change_of_row(paths: list[_Paths], weights: Array, sigmas: Array) -> tuple[Array, Array]:
    """With shape (field, field, ℓ); and what it makes of each typical sky, over ``sigmas``."""
    rng, counts = np.random.default_rng(1), modes(len(weights) - 1)
    typical = np.array([path.typical_spectrum for path in paths]) / sigmas[:, None]
    draws: list[Array] = []
    effects = []
    while len(draws) < _MOST_DRAWS:
        probe = _signs(rng, weights / counts)
        true, plain = np.stack([path.transposed(probe) for path in paths], axis=1)
        draws.append((cross_spectra(true, true) - cross_spectra(plain, plain)) * counts)
        effects.append(np.einsum("ffl,fl->f", draws[-1], typical))
        if len(draws) >= _FEWEST_DRAWS:
            errors = np.std(effects, axis=0, ddof=1) / np.sqrt(len(draws))
            is_harmless = np.abs(np.mean(effects, axis=0)) + 2 * errors < _WORTH_MENDING
            if np.all((errors < _PRECISION) | is_harmless):
                break
    return np.mean(draws, axis=0), np.mean(effects, axis=0)
