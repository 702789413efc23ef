"""The linear map from a preserved signal on the sky to the ILC map, and its transpose."""

from dataclasses import dataclass

import numpy as np

from nilcps._sky.dipole import DipoleFit
from nilcps._sky.masking import B, E, e_part, leaking_e
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import filtered, lmax_of
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.sampled import Map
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

    @property
    def cures_leakage(self) -> bool:
        return self.field == "B" and self.mask is not None and self.mask.min() < self.mask.max()

    def up_to(self, lmax: int) -> "SignalPath":
        """The same on pixels that are only as fine as ``lmax`` needs."""
        dipole = self.dipole
        if dipole is not None:
            masks = (thinned(one.in_healpix(), lmax) for one in dipole.masks)
            dipole = DipoleFit(
                [Map(m, Healpix(healpix.nside_of(m))) for m in masks if m is not None]
            )
        earlier, later = self.earlier_filters[: lmax + 1], self.later_filters[: lmax + 1]
        return SignalPath(self.field, earlier, dipole, thinned(self.mask, lmax), later)

    def forward(self, field: Array) -> Array:
        field = filtered(field, self.earlier_filters)
        if self.dipole is not None:
            field = self.dipole.removed_from_field(field[None])[0]
        return filtered(self.masked(field, self.cures_leakage), self.later_filters)

    def transposed(self, field: Array) -> Array:
        field = self.masked(filtered(field, self.later_filters), self.cures_leakage, True)
        if self.dipole is not None:
            field = self.dipole.removed_from_field(field[None], transposed=True)[0]
        return filtered(field, self.earlier_filters)

    def masked(self, field: Array, cured: bool = False, transposed: bool = False) -> Array:
        """As `masked_fields` does it, but with plain sums over pixels, which are symmetric."""
        mask, lmax = self.mask, lmax_of(field)
        if mask is None:
            return field
        if self.field == "T":
            return scalar_times(mask, field)
        pixels, row = Healpix(healpix.nside_of(mask)), E if self.field == "E" else B
        stokes = pixels.synthesise(np.outer(np.arange(2) == row, field))

        def cut_and_keep_e(stokes: Array) -> Array:
            if transposed:
                return (mask > 0) * e_part(pixels.integrate(stokes, lmax), pixels)
            return e_part(pixels.integrate((mask > 0) * stokes, lmax), pixels)

        def cure(stokes: Array) -> Array:
            return stokes - leaking_e(stokes, mask, cut_and_keep_e) if cured else stokes

        stokes = cure(mask * stokes) if transposed else mask * cure(stokes)
        return pixels.integrate(stokes, lmax)[row]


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
