"""MASTER for two maps that are each masked in their own pixels, as NaMaster does it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nilcps._spectra.mask_coupling import mask_coupling
from nilcps._spectra.masks import analysed
from nilcps._spectra.master import Binning, ModeCoupling, bin_shapes
from nilcps._sphere.harmonics import cross_spectra, power
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._sphere.sampled import Map
from nilcps._types import Array, IntArray


@dataclass(frozen=True)
class MaskedPair:
    masks: tuple[Map, Map]
    beams: Array
    """With shape (map, ℓ)."""
    edges: IntArray
    flat: str

    @property
    def lmax(self) -> int:
        return self.beams.shape[-1] - 1

    @cached_property
    def _mask_spectrum(self) -> Array:
        first, second = self.masks
        reach = min(2 * self.lmax, first.pixelisation.lmax, second.pixelisation.lmax)

        def alm(mask: Map) -> Array:
            if isinstance(mask.pixelisation, Healpix):
                return analysed(HealpixMap.of(mask.values), reach)
            return mask.pixelisation.integrate(mask.values[None], reach)[0]

        return power(alm(first)) if first is second else cross_spectra(alm(first), alm(second))

    def masked_alm(self, side: int, pixels: Array) -> Array:
        """Of T, or of Q and U. ``side`` is 0 for the first map."""
        mask = self.masks[side]
        return mask.cut(mask.pixelisation).analyse(pixels, self.lmax)

    def coupling(self, is_polarised: bool) -> ModeCoupling:
        """Between T of the two maps, or between their T, E and B."""
        binning = Binning(self.edges, *bin_shapes(self.edges, self.lmax, self.flat))

        def binned(spins: int) -> Array:
            couple = mask_coupling(self._mask_spectrum, spins, self.lmax)
            return couple(binning.averages) * self.beams.prod(axis=0)

        scalar = binning.decoupling_and_windows(binned(0))
        rows, mixed = [[scalar]], [None, None]
        if is_polarised:
            # EE + BB and EE − BB each couple only to themselves.
            same, exchanged = binned(2), binned(3)
            sums, differences = map(
                binning.decoupling_and_windows, (same + exchanged, same - exchanged)
            )
            one_spin, two_spins = (
                binning.decoupling_and_windows(binned(1)),
                (sums + differences) / 2,
            )
            rows = [[scalar, one_spin, one_spin], *[[one_spin, two_spins, two_spins]] * 2]
            mixed = list((sums - differences) / 2)
        matrices, count = np.array(rows), len(rows)
        return ModeCoupling(
            edges=self.edges,
            splits=1,
            earlier_filters=np.tile(self.beams[0], (count, 1)),
            later_filters=np.ones((count, self.lmax + 1)),
            decoupling=matrices[:, :, 0],
            windows=matrices[:, :, 1],
            scalar_decoupling=np.array([scalar[0]] * count),
            scalar_windows=np.array([scalar[1]] * count),
            pattern_spectra=np.zeros((0, 0, 0)),
            mixed_decoupling=mixed[0],
            mixed_windows=mixed[1],
        )
