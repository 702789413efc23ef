"""How a sky passes through the beams and the mask.

Maps and fields have one row for T, or two for polarisation. Every step is linear in the sky.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nilcps._sky.beams import Beams, transfer
from nilcps._sky.component import SkyComponent
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import filtered, lmax_of, modes, support, with_lmax
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.sampled import Map, Pixelisation, distances_to
from nilcps._types import Array

_E, _B = 0, 1
# A beam that passes all that the pixels hold to within this does not reach the next pixel.
_UNRESOLVED_BEAM = 1e-3
# Beyond this many of its σ, a beam is taken to reach nothing. A Gaussian is then below 1e-7.
_BEAM_REACH = 5.7
_NEGLIGIBLE_BEAM = 1e-10


def masked_fields(sky: Map, mask: Map | None, lmax: int, averaged: bool = False) -> Array:
    """Mask a map at its own resolution, and analyse it as far as its pixels allow.

    ``averaged`` removes the pixel window. B comes without what leaks into it from E.
    """
    pixels, pixelisation = np.atleast_2d(sky.values), sky.pixelisation
    analyse = pixelisation.analyse_averages if averaged else pixelisation.analyse
    reach = min(lmax, pixelisation.lmax)
    if mask is None:
        return with_lmax(analyse(pixels, reach), lmax)
    window = mask.on(pixelisation)
    fields = analyse(window * pixels, reach)
    if len(pixels) == 2 and window.min() < window.max():
        leaking = _leaking_e(pixels, window, pixelisation, reach)
        fields[_B] -= analyse(window * leaking, reach)[_B]
    return with_lmax(fields, lmax)


def _leaking_e(stokes: Array, window: Array, pixelisation: Pixelisation, lmax: int) -> Array:
    """Q and U of a pure E sky that leaks through the window as this one does.

    Let A cut the sky and keep its E. The modes that leak at a sharp edge are those that A halves,
    so twice A of the sky restores them. An apodised window also leaks the modes that A keeps
    whole, and 3A − 2A² restores both kinds.
    """
    seen = window > 0

    def recycled(pixels: Array) -> Array:
        fields = pixelisation.analyse(seen * pixels, lmax)
        fields[_B] = 0
        return pixelisation.synthesise(fields)

    once = recycled(stokes)
    return 2 * once if np.all(window[seen] == window.max()) else 3 * once - 2 * recycled(once)


def apply_mask(fields: Array, mask: Map | None, lmax: int) -> Array:
    """Multiply by the mask, on the mask's pixels or finer ones if ``lmax`` needs them."""
    if mask is None or not fields.any():
        return fields
    own = mask.pixelisation
    pixelisation = own if lmax <= own.lmax else Healpix(healpix.lowest_nside(lmax))
    return masked_fields(Map(pixelisation.synthesise(fields), pixelisation), mask, lmax)


@dataclass(frozen=True)
class Observer:
    """Makes a `SkyComponent` of each row of a sky."""

    beams: Beams
    mask: Map | None
    diagnostics: bool = True
    """Whether to keep what shows the effect of the mask."""

    def of_channels(self, fields: Array, differences: Array | None = None) -> list[SkyComponent]:
        """From masked fields at each channel's own beam, with shape (row, channel, coefficient).

        ``differences`` has one axis more, in front. Both arrays are overwritten.
        """
        for array in (fields, differences):
            for channel, window in enumerate(self.beams.to_common if array is not None else ()):
                array[..., channel, :] *= np.repeat(window, modes(self.beams.lmax))  # type: ignore[index]
        return [
            SkyComponent.from_channels(row, None if differences is None else differences[:, at])
            for at, row in enumerate(fields)
        ]

    def of_unbeamed(self, fields: Array) -> list[SkyComponent]:
        """From whole-sky fields without a beam (row, channel, coefficient). It overwrites them."""
        for at, beam in enumerate(self.beams.channels):
            fields[:, at] = self._through(beam, fields[:, at])
        return self.of_channels(fields)

    def of_one_sky(self, fields: Array, response: Array) -> list[SkyComponent]:
        """One sky without a beam: through each channel's beam, the mask, and to the common beam."""
        if self.mask is None:
            at_common = filtered(fields, self.beams.common)
            return [SkyComponent.from_response(row, response) for row in at_common]
        components = self._for_each_beam(
            lambda channel: self._through(self.beams.channels[channel], fields), response
        )
        return self._with_diagnostics(components, fields, response)

    def of_one_map(
        self, sky: Map, response: Array, averaged: bool, whole: bool, long_beams: Array
    ) -> list[SkyComponent]:
        """`of_one_sky` for a map, with the beam and the mask applied at its own resolution.

        Parameters
        ----------
        whole
            Whether the map is known under the mask too.
        long_beams
            The channels' beams up to the highest multipole of the map.
        """
        lmax, mask = self.beams.lmax, self.mask
        if mask is None:
            return self.of_one_sky(masked_fields(sky, None, lmax, averaged), response)

        def through(channel: int) -> Array:
            beam = long_beams[channel]
            if np.abs(beam / beam[0] - 1).max() < _UNRESOLVED_BEAM:
                return filtered(masked_fields(sky, mask, lmax, averaged), beam)
            return masked_fields(_smoothed(sky, beam, mask), mask, lmax, averaged)

        components = self._for_each_beam(through, response)
        if not (whole and self.diagnostics):
            return components
        return self._with_diagnostics(
            components, masked_fields(sky, None, lmax, averaged), response
        )

    def _through(self, beam: Array, fields: Array) -> Array:
        return apply_mask(filtered(fields, beam), self.mask, self.beams.lmax)

    def _for_each_beam(
        self, through: Callable[[int], Array], response: Array
    ) -> list[SkyComponent]:
        """A mask does not commute with a beam, so each distinct beam gives its own field."""
        distinct, first, which = np.unique(
            self.beams.channels, axis=0, return_index=True, return_inverse=True
        )
        seen = np.stack([through(int(channel)) for channel in first], axis=1)
        mixing = response[:, None] * (which.reshape(-1, 1) == np.arange(len(distinct)))
        to_common = transfer(distinct, self.beams.common)
        return [SkyComponent(filtered(row, to_common), mixing) for row in seen]

    def _with_diagnostics(
        self, components: list[SkyComponent], fields: Array, response: Array
    ) -> list[SkyComponent]:
        if not self.diagnostics:
            return components
        at_common = filtered(fields, self.beams.common)
        found = [replace(one, unmasked=row) for one, row in zip(components, at_common, strict=True)]
        if len(fields) == 2:
            pure_e = np.array([fields[_E], 0 * fields[_B]])
            leaked = replace(self, diagnostics=False).of_one_sky(pure_e, response)[_B]
            found[_B] = replace(found[_B], leakage=leaked.fields)
        return found


def _smoothed(sky: Map, beam: Array, mask: Map) -> Map:
    """The map through a beam, valid where the mask keeps it."""
    pixels, pixelisation = np.atleast_2d(sky.values), sky.pixelisation
    # What the pixels do not resolve gets the beam's last value, so that nothing rings at the cut.
    change = beam - beam[-1]
    change = support(np.where(np.abs(change) > _NEGLIGIBLE_BEAM, change, 0))
    lmax = max(len(change) - 1, 2)
    fields = pixelisation.analyse(pixels, lmax)
    left = np.linalg.norm(pixels - pixelisation.synthesise(fields))
    if left > healpix.BAND_LIMITED * np.linalg.norm(pixels):
        # A transform would spread a bright source further than the beam does, and a fit further
        # than a plain sum.
        kept = mask.on(pixelisation) > 0
        near = distances_to(kept, pixelisation, _BEAM_REACH * _width(beam))
        pixels = pixels * np.isfinite(near)
        fields = pixelisation.analyse(kept * pixels, lmax)
        fields += pixelisation.integrate(~kept * pixels, lmax)
    smooth = pixelisation.synthesise(with_lmax(filtered(fields, change), lmax_of(fields)))
    return Map(beam[-1] * pixels + smooth, pixelisation)


def _width(beam: Array) -> float:
    """σ in radians of the widest Gaussian that the beam follows down to half its height."""
    ell = np.arange(2, len(beam))
    ratio = np.clip(beam[2:] / beam[0], 1e-300, 1)
    usable = (ratio > 0.5) | (ell == 2)
    return math.sqrt(np.max(-2 * np.log(ratio[usable]) / (ell * (ell + 1))[usable]))
