"""A signal's true path to its masked ILC map, beside the path that MASTER describes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from nilcps._sky.signal_path import SignalPath, thinned
from nilcps._spectra.bins import LOWEST_ELL
from nilcps._sphere.cut import Cut
from nilcps._sphere.harmonics import filtered, power
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._types import Array


@dataclass(frozen=True)
class SharedProducts:
    """`Cut.symmetric_times` for the paths of one probe, computed once for all that need it."""

    remembers: bool = True
    """One scalar path has nothing to share, and large a_ℓm would fill the memory."""
    _known: list[tuple[Array, Array, Array]] = field(default_factory=list)

    def __call__(self, cut: Cut, alm: Array) -> Array:
        if not self.remembers:
            return cut.symmetric_times(alm)
        for window, given, product in self._known:
            if np.array_equal(given, alm) and np.array_equal(window, cut.window):
                return product
        self._known.append((cut.window, alm, cut.symmetric_times(alm)))
        return self._known[-1][-1]

    def of_scalar(self, masks: Sequence[HealpixMap], scalar: Array) -> Array:
        for mask in masks:
            scalar = self(mask.own_cut, scalar[None])[0]
        return scalar


def listed(*masks: HealpixMap | None) -> list[HealpixMap]:
    return [mask for mask in masks if mask is not None]


@dataclass(frozen=True)
class Paths:
    """Of one field."""

    signal: SignalPath
    analysis: Sequence[HealpixMap]
    """The analysis mask, if there is one."""
    windows: Sequence[HealpixMap]
    """The masks on MASTER's path, in turn."""

    @property
    def differ(self) -> bool:
        return self.differ_beyond_the_dipole or self.signal.dipole is not None

    @property
    def differ_beyond_the_dipole(self) -> bool:
        signal = self.signal
        two_masks = signal.mask is not None and bool(self.analysis)
        return two_masks or signal.corrects_leakage or signal.inpainting is not None

    @property
    def typical_spectrum(self) -> Array:
        """Which bins need mending hardly depends on it, and their rows not at all."""
        ell = np.arange(len(self.signal.later_filters))
        return (ell >= LOWEST_ELL) / (ell * (ell + 1.0) + 1 if self.signal.field == "T" else 1.0)

    def up_to(self, lmax: int) -> "Paths":
        """On coarser pixels. Both paths then have that band limit between their masks."""
        if lmax + 1 >= len(self.signal.later_filters):
            return self
        signal = self.signal.up_to(lmax)
        analysis = [thinned(mask, lmax) for mask in self.analysis]
        return Paths(signal, analysis, [*listed(signal.mask), *analysis])

    def added_power(self, probe: Array, times: SharedProducts) -> Array:
        """The spectrum after the true path, less that after MASTER's."""
        signal = self.signal
        true = power(times.of_scalar(self.analysis, signal.forward(probe, times)))
        plain = filtered(probe, signal.earlier_filters)
        if self.analysis:
            plain = times.of_scalar(self.windows, filtered(plain, signal.later_filters))
        else:
            plain = filtered(signal.masked(plain, times), signal.later_filters)
        return true - power(plain)

    def transposed(self, probe: Array, times: SharedProducts) -> Array:
        """The true path's result, and then MASTER's."""
        signal = self.signal
        if self.analysis:
            plain = filtered(times.of_scalar(self.windows[::-1], probe), signal.later_filters)
        else:
            plain = signal.masked(filtered(probe, signal.later_filters), times)
        plain = filtered(plain, signal.earlier_filters)
        return np.array([signal.transposed(times.of_scalar(self.analysis, probe), times), plain])
