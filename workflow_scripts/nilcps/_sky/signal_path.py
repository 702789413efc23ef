"""The linear map from a preserved signal on the sky to the ILC map, and its transpose."""

from dataclasses import dataclass, replace

import numpy as np

from nilcps._sky.dipole import DipoleFit
from nilcps._sky.inpainting import Inpainting
from nilcps._sky.masking import B, E, Times, as_e, leaking_e
from nilcps._sphere import healpix
from nilcps._sphere.cut import Cut
from nilcps._sphere.frames import Rotation, rotated
from nilcps._sphere.harmonics import filtered
from nilcps._sphere.healpix_map import HealpixMap, in_healpix
from nilcps._sphere.sampled import Pixelisation
from nilcps._types import Array


@dataclass(frozen=True)
class SignalPath:
    """Of one of T, E and B, in the order of its steps. The ILC itself passes the signal whole."""

    field: str
    earlier_filters: Array
    """The beam and the pixel window."""
    dipole: DipoleFit | None
    mask: HealpixMap | None
    later_filters: Array
    """All that leads from there to the common beam, with ``lmin`` and the taper."""
    inpainting: tuple[Inpainting, Pixelisation] | None = None
    """With the pixels that it fills. It comes before the mask."""
    rotation: Rotation | None = None
    """From the frame of ``mask`` to the run's."""

    @property
    def _cut(self) -> Cut | None:
        return None if self.mask is None else self.mask.own_cut

    @property
    def corrects_leakage(self) -> bool:
        return self.field == "B" and self._cut is not None and not self._cut.is_flat

    def up_to(self, lmax: int) -> "SignalPath":
        """The same on pixels that are only as fine as ``lmax`` needs."""
        dipole = self.dipole
        if dipole is not None:
            dipole = DipoleFit([thinned(in_healpix(mask, lmax), lmax) for mask in dipole.masks])
        return replace(
            self,
            earlier_filters=self.earlier_filters[: lmax + 1],
            dipole=dipole,
            mask=self.mask and thinned(self.mask, lmax),
            later_filters=self.later_filters[: lmax + 1],
        )

    def forward(self, alm: Array, times: Times = Cut.symmetric_times) -> Array:
        alm = filtered(alm, self.earlier_filters)
        if self.dipole is not None:
            alm = self.dipole.removed_from_alm(alm[None])[0]
        alm = self._masked(self._filled(alm, False), times, self.corrects_leakage, transposed=False)
        return filtered(alm, self.later_filters)

    def transposed(self, alm: Array, times: Times = Cut.symmetric_times) -> Array:
        alm = filtered(alm, self.later_filters)
        alm = self._masked(alm, times, self.corrects_leakage, transposed=True)
        alm = self._filled(alm, transposed=True)
        if self.dipole is not None:
            alm = self.dipole.removed_from_alm(alm[None], transposed=True)[0]
        return filtered(alm, self.earlier_filters)

    @property
    def _row(self) -> int:
        return B if self.field == "B" else E

    def _in_rows(self, alm: Array) -> Array:
        return alm[None] if self.field == "T" else np.outer(np.arange(2) == self._row, alm)

    def _filled(self, alm: Array, transposed: bool) -> Array:
        if self.inpainting is None:
            return alm
        inpainting, pixelisation = self.inpainting
        return inpainting.of_alm(self._in_rows(alm), pixelisation, transposed)[self._row]

    def masked(self, alm: Array, times: Times = Cut.symmetric_times) -> Array:
        """The mask alone, as MASTER knows it."""
        return self._masked(alm, times, corrected=False, transposed=False)

    def _masked(self, alm: Array, times: Times, corrected: bool, transposed: bool) -> Array:
        """As `masked_alm`. A mask treats B as it does E, so both enter as E and can share."""
        if (cut := self._cut) is None:
            return alm
        unrotated = rotated(alm, self.rotation and self.rotation.inverse)
        rows = unrotated[None] if self.field == "T" else as_e(unrotated)
        masked = times(cut, rows)[0]
        if corrected:
            support, height = (cut, cut.height) if cut.is_binary else (cut.support, 1)
            first, last = (cut, support) if transposed else (support, cut)
            # B leaks into E as E does into B, but for the sign.
            leaking = leaking_e(times(first, rows)[B] / -height, cut, times)
            masked = masked - times(last, as_e(leaking))[B]
        return rotated(masked, self.rotation)


def thinned(mask: HealpixMap, lmax: int) -> HealpixMap:
    """In pixels that are only as fine as ``lmax`` needs."""
    nside = healpix.lowest_nside(3 * lmax // 2)
    return mask if mask.nside <= nside else mask.sampled_at(nside)
