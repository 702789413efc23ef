"""The linear map from a preserved signal on the sky to the ILC map, and its transpose."""

from dataclasses import dataclass, replace

import numpy as np

from nilcps._sky.dipole import DipoleFit
from nilcps._sky.inpainting import Inpainting
from nilcps._sky.masking import B, E, e_part, leaking_e
from nilcps._sphere import healpix
from nilcps._sphere.frames import Rotation, rotated
from nilcps._sphere.harmonics import filtered, lmax_of
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.sampled import Map, Pixelisation
from nilcps._types import Array


@dataclass(frozen=True)
class SignalPath:
    """Of one of T, E and B, in the order of its steps. The ILC itself passes the signal whole."""

    field: str
    earlier_filters: Array
    """The beam and the pixel window."""
    dipole: DipoleFit | None
    mask: Array | None
    """In HEALPix."""
    later_filters: Array
    """All that leads from there to the common beam, with ``lmin`` and the taper."""
    inpainting: tuple[Inpainting, Pixelisation] | None = None
    """With the pixels that it fills. It comes before the mask."""
    rotation: Rotation | None = None
    """From the frame of ``mask`` to the run's."""

    @property
    def cures_leakage(self) -> bool:
        return self.field == "B" and self.mask is not None and self.mask.min() < self.mask.max()

    def up_to(self, lmax: int) -> "SignalPath":
        """The same on pixels that are only as fine as ``lmax`` needs."""
        dipole = self.dipole
        if dipole is not None:
            masks = (thinned(one.in_healpix(lmax), lmax) for one in dipole.masks)
            dipole = DipoleFit(
                [Map(m, Healpix(healpix.nside_of(m))) for m in masks if m is not None]
            )
        return replace(
            self,
            earlier_filters=self.earlier_filters[: lmax + 1],
            dipole=dipole,
            mask=thinned(self.mask, lmax),
            later_filters=self.later_filters[: lmax + 1],
        )

    def forward(self, field: Array) -> Array:
        field = filtered(field, self.earlier_filters)
        if self.dipole is not None:
            field = self.dipole.removed_from_field(field[None])[0]
        field = self.masked(self._filled(field, transposed=False), self.cures_leakage)
        return filtered(field, self.later_filters)

    def transposed(self, field: Array) -> Array:
        field = self.masked(filtered(field, self.later_filters), self.cures_leakage, True)
        field = self._filled(field, transposed=True)
        if self.dipole is not None:
            field = self.dipole.removed_from_field(field[None], transposed=True)[0]
        return filtered(field, self.earlier_filters)

    @property
    def _row(self) -> int:
        return B if self.field == "B" else E

    def _in_rows(self, field: Array) -> Array:
        return field[None] if self.field == "T" else np.outer(np.arange(2) == self._row, field)

    def _filled(self, field: Array, transposed: bool) -> Array:
        if self.inpainting is None:
            return field
        inpainting, pixelisation = self.inpainting
        return inpainting.of_fields(self._in_rows(field), pixelisation, transposed)[self._row]

    def masked(self, field: Array, cured: bool = False, transposed: bool = False) -> Array:
        """As `masked_fields` does it, but with plain sums over pixels, which are symmetric."""
        mask, lmax = self.mask, lmax_of(field)
        if mask is None:
            return field
        pixels = Healpix(healpix.nside_of(mask))
        own = rotated(field, self.rotation and self.rotation.inverse)
        stokes = pixels.synthesise(self._in_rows(own))

        def cut_and_keep_e(stokes: Array) -> Array:
            if transposed:
                return (mask > 0) * e_part(pixels.integrate(stokes, lmax), pixels)
            return e_part(pixels.integrate((mask > 0) * stokes, lmax), pixels)

        def cure(stokes: Array) -> Array:
            return stokes - leaking_e(stokes, mask, cut_and_keep_e) if cured else stokes

        stokes = cure(mask * stokes) if transposed else mask * cure(stokes)
        return rotated(pixels.integrate(stokes, lmax)[self._row], self.rotation)


def thinned(mask: Array | None, lmax: int) -> Array | None:
    """Sampled, and not averaged, so that a mask of 0 and 1 stays one."""
    nside = healpix.lowest_nside(3 * lmax // 2)
    if mask is None or healpix.nside_of(mask) <= nside:
        return mask
    return healpix.sample(mask, healpix.centres(nside))


def scalar_times(mask: Array | None, field: Array) -> Array:
    """A field times a HEALPix mask, by a plain sum over its pixels."""
    if mask is None:
        return field
    pixels = mask * healpix.to_map(field, healpix.nside_of(mask))
    return healpix.iterated(pixels[None], lmax_of(field), 0)[0]
