"""What happens to a sky between the instrument and the ILC.

Simulations pass the instrument: band and gain, beam, averaging over pixels, noise in those pixels,
and later smoothing. Files have been through it. Both are then prepared by the same code: monopole
and dipole, inpainting, mask, Fourier filter, transform, rotation, pixel window, and the filters
that lead to the common beam.

Maps and a_ℓm have one row for T, or two for polarisation. Every step is linear in the sky.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nilcps._sky.beams import Beams, sharpest, transfer
from nilcps._sky.channel_responses import ChannelResponses
from nilcps._sky.component import SkyComponent
from nilcps._sky.cuts import Cuts
from nilcps._sky.footprints import roll_offs
from nilcps._sky.inpainting import seen_in
from nilcps._sky.masking import B, masked_alm, through_beam
from nilcps._sky.noise import Generators, Noise
from nilcps._sky.responses import Band
from nilcps._sky.signal_path import SignalPath
from nilcps._sphere import healpix
from nilcps._sphere.car import Car
from nilcps._sphere.cut import Cut
from nilcps._sphere.frames import rotated
from nilcps._sphere.harmonics import alm_size, filtered, lmax_of, support, with_lmax
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.healpix_map import in_healpix
from nilcps._sphere.sampled import (
    Map,
    Pixelisation,
    affordable_lmax,
    grid_and_rotation,
    healpix_for,
)
from nilcps._types import Array

# A beam that passes all that the pixels hold to within this does not reach the next pixel.
_UNRESOLVED_BEAM = 1e-3
# Up to this share of the pixels' band limit, their white noise is white in ℓ too.
_WELL_SAMPLED = 2 / 3


@dataclass(frozen=True)
class Observation:
    """Of one spin. Each ``of_`` method gives a `SkyComponent` for each row of a sky."""

    beams: Beams
    """Those that the ILC assumes."""
    true_beams: Callable[[int], Array]
    """Up to any ℓ, with shape (channel, ℓ). They, the bands and the gains have their errors."""
    bands: Sequence[Band]
    gains: Array
    noises: Sequence[Noise]
    used: Sequence[int]
    """The channels that the ILC uses."""
    pixelisations: Sequence[Pixelisation | None]
    """Of each channel's maps. A mask and inpainting need them."""
    are_observed: bool
    """Whether those are the data's pixels, and not just where the mask is applied."""
    averaged: Sequence[bool]
    """Whether each channel's maps are averages over their pixels."""
    common: Cuts
    cuts: Sequence[Cuts]
    """Of each channel. They are the ``common`` ones unless it has a footprint or a filter."""
    reach: int
    """The band limit of a simulated sky. A mask brings down power from beyond ``lmax``."""
    diagnostics: bool = True
    """Whether to keep what shows the effect of the mask and the errors on the signal."""

    @property
    def lmax(self) -> int:
        return self.beams.lmax

    @property
    def _cuts(self) -> bool:
        """Whether the preparation treats some pixels unlike others."""
        return any(cuts.need_pixels for cuts in self.cuts)

    def _is_partial(self, channel: int) -> bool:
        """Whether it sees only some of the kept sky."""
        return self.cuts[channel].mask is not self.common.mask

    # The preparation.

    def prepare(self, sky: Map, averaged: bool, channel: int) -> Array:
        """A channel's map as masked a_ℓm, still at its own beam."""
        cuts, is_car = self.cuts[channel], isinstance(grid_and_rotation(sky.pixelisation)[0], Car)
        if cuts.fourier_filter is not None and not is_car:
            # A model's HEALPix map goes into the pixels in which the channel is filtered.
            return self.prepare_alm(masked_alm(sky, None, self.reach, averaged), channel)
        return cuts.alm_of(sky, self.lmax, averaged)

    def prepare_alm(self, alm: Array, channel: int) -> Array:
        """`prepare` the map of a_ℓm that have their beam. Only cuts need the pixels."""
        pixelisation, averaged = self.pixelisations[channel], self.averaged[channel]
        cuts = self.cuts[channel]
        if not cuts.need_pixels or pixelisation is None or not alm.any():
            return cuts.without_dipole(with_lmax(alm, self.lmax))
        alm = with_lmax(alm, min(lmax_of(alm), pixelisation.lmax))
        grid, rotation = grid_and_rotation(pixelisation)
        unrotated = rotated(alm, rotation and rotation.inverse)
        cut = cuts.mask.cut(pixelisation) if cuts.mask else Cut(grid, np.ones(grid.size))
        if len(alm) == 2 and lmax_of(alm) > self.lmax and not self.are_observed:
            pixels = _without_aliases(unrotated, cut, self.lmax, averaged)
        else:
            pixels = cut.synthesise(unrotated, averaged)
        return self.prepare(Map(pixels, pixelisation), averaged, channel)

    def of_channels(self, parts: Array, response: Array | None = None) -> list[SkyComponent]:
        """From prepared a_ℓm (mean and differences, row, channel, coefficient), overwritten.

        The sky's ``response`` tells what a refill from another frequency changes.
        """
        foreign = self._refill(parts, response if self.diagnostics else None)
        for channel, window in enumerate(self.to_common):
            filtered(parts[..., channel, :], window, out=parts[..., channel, :])
        components = [
            SkyComponent.from_channels(row[0], row[1:] if len(row) > 1 else None)
            for row in parts.swapaxes(0, 1)
        ]
        if foreign is None:
            return components
        rows = zip(components, filtered(foreign, self.to_common), strict=True)
        return [replace(component, refilled=row) for component, row in rows]

    def _refill(self, parts: Array, response: Array | None) -> Array | None:
        """In place. Returns how that differs from a refill at each channel's own frequency."""
        foreign = None
        for at in self.used:
            cuts, pixelisation = self.cuts[at], self.pixelisations[at]
            if cuts.fourier_filter is None or (source := cuts.fourier_filter.source) is None:
                continue
            assert pixelisation is not None, "a filtered channel has CAR pixels"
            beams = self.beams.channels
            window = cuts.fourier_filter.refill * transfer(beams[source], beams[at])
            window = support(window[: pixelisation.lmax + 1])
            for index, part in enumerate(parts):
                alm = with_lmax(filtered(part[:, source], window), max(len(window) - 1, 2))
                refill = cuts.refill(alm, self.common.mask, pixelisation, self.lmax)
                part[:, at] += refill
                if index == 0 and response is not None and response[source]:
                    foreign = np.zeros_like(part) if foreign is None else foreign
                    foreign[:, at] = (1 - response[at] / response[source]) * refill
        return foreign

    @cached_property
    def to_common(self) -> Array:
        """The filters from each channel's beam to the common one, with shape (channel, ℓ)."""
        return self.beams.to_common * self._roll_offs

    @cached_property
    def _roll_offs(self) -> Array:
        return roll_offs(self.beams, self.used, list(filter(self._is_partial, self.used)))

    # The instrument.

    def noise(self, channel: int, rngs: Generators) -> Array:
        """A channel's noise, prepared. It is drawn in pixels wherever they make a difference."""
        noise, pixelisation = self.noises[channel], self.pixelisations[channel]
        if noise.pattern is not None and pixelisation is None:
            of_pattern = healpix_for(noise.pattern.pixelisation, self.lmax).nside
            pixelisation = Healpix(max(of_pattern, healpix.lowest_nside(3 * self.lmax // 2 - 1)))
        if pixelisation is None or (
            not self.cuts[channel].need_pixels
            and noise.pattern is None
            and not self.averaged[channel]
            and self.lmax <= _WELL_SAMPLED * (pixelisation.lmax + 1)
        ):
            return self.prepare_alm(noise.alm(self.lmax, rngs), channel)
        pixels = noise.pixels(pixelisation, self.reach, rngs)
        return self.prepare(pixels, self.averaged[channel], channel)

    def of_emission(self, alm: Array, response: Array | None) -> list[SkyComponent]:
        """From what each channel's band sees, with shape (row, channel, coefficient)."""
        beams = self.gains[:, None] * self.true_beams(self.reach)
        prepared = with_lmax(alm, self.lmax)
        for at, beam in enumerate(beams):
            prepared[:, at] = self.prepare_alm(filtered(alm[:, at], beam), at)
        return self.of_channels(np.ascontiguousarray(prepared)[None], response)

    def of_one_sky(self, alm: Array, response: Array) -> list[SkyComponent]:
        """From one sky without a beam, and its response in `bands`."""
        beams = self.true_beams(self.reach)
        if not self._cuts and not self._has_beam_errors:
            # The beams then cancel, and hardly change the dipole's fit: one field serves all.
            seen = filtered(self._unmasked(alm), self._later_filters)
            components = [SkyComponent.from_response(row, self.gains * response) for row in seen]
        else:
            beamed = np.empty_like(with_lmax(alm, min(lmax_of(alm), self.reach)))
            components = self._for_unlike_channels(
                lambda at: self.prepare_alm(filtered(alm, beams[at], beamed), at),
                len(alm),
                response,
            )
        return self._with_diagnostics(components, alm, response)

    def of_one_map(
        self, sky: Map, response: Array, averaged: bool, is_whole: bool
    ) -> list[SkyComponent]:
        """`of_one_sky` for a map, with the beam and the mask applied at its own resolution."""
        if not self._cuts:
            return self.of_one_sky(masked_alm(sky, None, self.lmax, averaged), response)
        components = self._for_unlike_channels(
            lambda at: self._beamed(sky, at, averaged), len(np.atleast_2d(sky.values)), response
        )
        if not (is_whole and self.diagnostics):
            return components
        alm = masked_alm(sky, None, self.reach, averaged)
        return self._with_diagnostics(components, alm, response)

    def of_unbeamed(self, sky: Map | Array, channel: int, averaged: bool) -> Array:
        """What one channel's band sees, as a map or as a_ℓm, through its gain and its beam."""
        if isinstance(sky, Map) and self._cuts:
            return self.gains[channel] * self._beamed(sky, channel, averaged)
        alm = masked_alm(sky, None, self.lmax, averaged) if isinstance(sky, Map) else sky
        beam = self.gains[channel] * self.true_beams(self.reach)[channel]
        return self.prepare_alm(filtered(alm, beam), channel)

    def _beamed(self, sky: Map, channel: int, averaged: bool) -> Array:
        beam = self.true_beams(affordable_lmax(sky.pixelisation, self.reach))[channel]
        if len(beam) > self.lmax and np.abs(beam / beam[0] - 1).max() < _UNRESOLVED_BEAM:
            return filtered(self.prepare(sky, averaged, channel), beam)
        seen = seen_in(sky.pixelisation, self.cuts[channel].mask, self.cuts[channel].inpainting)
        return self.prepare(through_beam(sky, beam, seen), averaged, channel)

    @property
    def _has_beam_errors(self) -> bool:
        return not np.array_equal(self.true_beams(self.lmax), self.beams.channels)

    def _for_unlike_channels(
        self, prepared: Callable[[int], Array], rows: int, response: Array
    ) -> list[SkyComponent]:
        """A mask commutes with neither a beam nor pixels, so each kind of channel has its a_ℓm."""
        pixels = [self.pixelisations.index(pixelisation) for pixelisation in self.pixelisations]
        beams = self.beams.channels, self.true_beams(self.lmax)
        cuts = [self.cuts.index(cuts) for cuts in self.cuts]
        kinds = np.column_stack([*beams, pixels, self.averaged, cuts])
        _, first, which = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
        seen = np.empty((rows, len(first), alm_size(self.lmax)))
        for kind, channel in enumerate(first.tolist()):
            seen[:, kind] = prepared(channel)
        if any(cuts.fourier_filter for cuts in self.cuts):
            parts = (self.gains * response)[:, None] * seen[:, which.ravel()]
            return self.of_channels(parts[None], response)
        mixing = (self.gains * response)[:, None] * (which.reshape(-1, 1) == np.arange(len(first)))
        return [SkyComponent(filtered(row, self.to_common[first], row), mixing) for row in seen]

    def _with_diagnostics(
        self, components: list[SkyComponent], alm: Array, response: Array
    ) -> list[SkyComponent]:
        is_exact = not self._cuts and not self._has_beam_errors and np.all(self.gains == 1)
        if is_exact or not self.diagnostics:
            return components
        unmasked = self._unmasked(alm)
        prepared = [
            replace(component, unmasked=row)
            for component, row in zip(components, unmasked, strict=True)
        ]
        if len(alm) == 2 and self._cuts:
            leaked = replace(self, diagnostics=False).of_one_sky(alm * [[1], [0]], response)[B]
            prepared[B] = replace(prepared[B], leakage=leaked.alm)
        return prepared

    def _unmasked(self, alm: Array) -> Array:
        """The sky as it would reach the mask in `signal_path`."""
        return self.common.without_dipole(filtered(alm, self._earlier_filters))

    # What the bandpowers need to know.

    @property
    def reference(self) -> int:
        """The channel that stands for all where their beams or pixels differ."""
        whole = [at for at in self.used if not self._is_partial(at)] or self.used
        return whole[sharpest(self.beams.of_the_signal[whole])]

    def _pixel_window(self, channel: int) -> Array:
        pixelisation = self.pixelisations[channel]
        if pixelisation is None or not self.averaged[channel]:
            return np.ones(self.lmax + 1)
        return pixelisation.window(self.lmax)

    @property
    def _earlier_filters(self) -> Array:
        return self.beams.of_the_signal[self.reference] * self._pixel_window(self.reference)

    @property
    def _later_filters(self) -> Array:
        return transfer(self._earlier_filters, self.beams.common)

    def signal_path(self, field: str, in_own_frame: bool) -> SignalPath:
        """What becomes of a preserved signal, with the mask as the maps' pixels saw it.

        ``in_own_frame`` leaves the mask in the frame of those pixels, where it is exact.
        """
        cuts = self.common
        path = SignalPath(field, self._earlier_filters, cuts.dipole, None, self._later_filters)
        if (pixelisation := self.pixelisations[self.reference]) is None:
            return path
        if self._is_partial(self.reference) and not pixelisation.covers_the_sky:
            pixelisation = healpix_for(pixelisation, self.lmax)  # Other channels go beyond them.
        if cuts.inpainting is not None:
            path = replace(path, inpainting=(cuts.inpainting, pixelisation))
        if cuts.mask is None:
            return path
        grid, rotation = grid_and_rotation(pixelisation) if in_own_frame else (pixelisation, None)
        seen = Map(cuts.mask.on(pixelisation), grid, cuts.mask.is_tapered)
        return replace(path, mask=in_healpix(seen, self.lmax), rotation=rotation)

    def noise_spectra(self) -> Array:
        """Of each channel at the common beam, where its pattern is 1: (channel, ℓ)."""
        spectra = [
            n.spectrum(self.lmax) / self._pixel_window(at) ** 2 for at, n in enumerate(self.noises)
        ]
        return spectra * self.to_common**2

    def responses(self, by_ell: Array) -> ChannelResponses:
        """From those that the channels' bands and beams give, with shape (any, channel, ℓ)."""
        dropped, limits = np.zeros_like(by_ell), np.zeros((len(self.cuts), 2))
        poles = np.tile([0.0, 0.0, 1.0], (len(self.cuts), 1))
        for at in self.used:
            fourier_filter, pixelisation = self.cuts[at].fourier_filter, self.pixelisations[at]
            if fourier_filter is None or pixelisation is None:
                continue
            grid, rotation = grid_and_rotation(pixelisation)
            assert isinstance(grid, Car), "a filtered channel has CAR pixels"
            limits[at] = fourier_filter.limits(grid)
            poles[at] = poles[at] if rotation is None else rotation.of_vectors(poles[at])
            if fourier_filter.source is not None:
                dropped[:, at] = by_ell[:, fourier_filter.source] * fourier_filter.refill
        return ChannelResponses(by_ell * self._roll_offs, dropped * self._roll_offs, limits, poles)


def _without_aliases(alm: Array, cut: Cut, lmax: int, averaged: bool) -> Array:
    """Q and U. At the poles, pixels alias E from beyond ``lmax`` into B. Only real ones may."""
    grid = cut.grid
    pixels = (grid.synthesise_averages if averaged else grid.synthesise)(alm)
    seen = cut.alm_of(pixels, lmax)
    pixels -= cut.synthesise(seen - with_lmax(alm, lmax))
    return pixels
