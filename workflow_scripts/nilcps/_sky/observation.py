"""What happens to a sky between the instrument and the ILC.

Simulations pass the instrument: band and gain, beam, averaging over pixels, noise in those pixels,
and later smoothing. Files have been through it. Both are then prepared by the same code: monopole
and dipole, inpainting, mask, transform, rotation, pixel window, and the filters that lead to the
common beam.

Maps and a_ℓm have one row for T, or two for polarisation. Every step is linear in the sky.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nilcps._sky.beams import Beams, sharpest, transfer
from nilcps._sky.component import SkyComponent
from nilcps._sky.dipole import DipoleFit
from nilcps._sky.inpainting import Inpainting, seen_in
from nilcps._sky.masking import B, masked_alm, through_beam
from nilcps._sky.noise import Generators, Noise
from nilcps._sky.responses import Band
from nilcps._sky.signal_path import SignalPath
from nilcps._sphere import healpix
from nilcps._sphere.cut import Cut
from nilcps._sphere.frames import rotated
from nilcps._sphere.harmonics import filtered, lmax_of, modes, with_lmax
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.sampled import (
    Map,
    Pixelisation,
    affordable_lmax,
    grid_and_rotation,
    healpix_for,
    placed,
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
    mask: Map | None
    inpainting: Inpainting | None
    dipole: DipoleFit | None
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
        return self.mask is not None or self.inpainting is not None

    # The preparation.

    def prepare(self, sky: Map, averaged: bool) -> Array:
        """A channel's map as masked a_ℓm, still at its own beam."""
        if self.dipole is not None:
            sky = self.dipole.removed_from_map(sky)
        if self.inpainting is not None:
            sky = self.inpainting.of_map(sky)
        return masked_alm(sky, self.mask, self.lmax, averaged)

    def prepare_alm(self, alm: Array, channel: int) -> Array:
        """`prepare` the map of a_ℓm that have their beam. Only cuts need the pixels."""
        pixelisation, averaged = self.pixelisations[channel], self.averaged[channel]
        if not self._cuts or pixelisation is None or not alm.any():
            return self._without_dipole(with_lmax(alm, self.lmax))
        alm = with_lmax(alm, min(lmax_of(alm), pixelisation.lmax))
        grid, rotation = grid_and_rotation(pixelisation)
        unrotated = rotated(alm, rotation and rotation.inverse)
        cut = self.mask.cut(pixelisation) if self.mask else Cut(grid, np.ones(grid.size))
        if len(alm) == 2 and lmax_of(alm) > self.lmax and not self.are_observed:
            pixels = _without_aliases(unrotated, cut, self.lmax, averaged)
        else:
            pixels = cut.synthesise(unrotated, averaged)
        return self.prepare(Map(pixels, pixelisation), averaged)

    def _without_dipole(self, alm: Array) -> Array:
        return alm if self.dipole is None else self.dipole.removed_from_alm(alm)

    def of_channels(self, parts: Array) -> list[SkyComponent]:
        """From prepared a_ℓm (mean and differences, row, channel, coefficient), overwritten."""
        for channel, window in enumerate(self.beams.to_common):
            parts[..., channel, :] *= np.repeat(window, modes(self.lmax))
        return [
            SkyComponent.from_channels(row[0], row[1:] if len(row) > 1 else None)
            for row in parts.swapaxes(0, 1)
        ]

    # The instrument.

    def noise(self, channel: int, rngs: Generators) -> Array:
        """A channel's noise, prepared. It is drawn in pixels wherever they make a difference."""
        noise, pixelisation = self.noises[channel], self.pixelisations[channel]
        if noise.pattern is not None and pixelisation is None:
            of_pattern = healpix_for(noise.pattern.pixelisation, self.lmax).nside
            pixelisation = Healpix(max(of_pattern, healpix.lowest_nside(3 * self.lmax // 2 - 1)))
        if pixelisation is None or (
            not self._cuts
            and noise.pattern is None
            and not self.averaged[channel]
            and self.lmax <= _WELL_SAMPLED * (pixelisation.lmax + 1)
        ):
            return self.prepare_alm(noise.alm(self.lmax, rngs), channel)
        return self.prepare(noise.pixels(pixelisation, self.reach, rngs), self.averaged[channel])

    def of_emission(self, alm: Array) -> list[SkyComponent]:
        """From what each channel's band sees, with shape (row, channel, coefficient)."""
        beams = self.gains[:, None] * self.true_beams(self.reach)
        prepared = with_lmax(alm, self.lmax)
        for at, beam in enumerate(beams):
            prepared[:, at] = self.prepare_alm(filtered(alm[:, at], beam), at)
        return self.of_channels(np.ascontiguousarray(prepared)[None])

    def of_one_sky(self, alm: Array, response: Array) -> list[SkyComponent]:
        """From one sky without a beam, and its response in `bands`."""
        beams = self.true_beams(self.reach)
        if not self._cuts and not self._has_beam_errors:
            # The beams then cancel, and hardly change the dipole's fit: one field serves all.
            seen = filtered(self._unmasked(alm), self._later_filters)
            components = [SkyComponent.from_response(row, self.gains * response) for row in seen]
        else:
            components = self._for_unlike_channels(
                lambda at: self.prepare_alm(filtered(alm, beams[at]), at), response
            )
        return self._with_diagnostics(components, alm, response)

    def of_one_map(
        self, sky: Map, response: Array, averaged: bool, is_whole: bool
    ) -> list[SkyComponent]:
        """`of_one_sky` for a map, with the beam and the mask applied at its own resolution."""
        if not self._cuts:
            return self.of_one_sky(masked_alm(sky, None, self.lmax, averaged), response)
        components = self._for_unlike_channels(lambda at: self._beamed(sky, at, averaged), response)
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
            return filtered(self.prepare(sky, averaged), beam)
        seen = seen_in(sky.pixelisation, self.mask, self.inpainting)
        return self.prepare(through_beam(sky, beam, seen), averaged)

    @property
    def _has_beam_errors(self) -> bool:
        return not np.array_equal(self.true_beams(self.lmax), self.beams.channels)

    def _for_unlike_channels(
        self, prepared: Callable[[int], Array], response: Array
    ) -> list[SkyComponent]:
        """A mask commutes with neither a beam nor pixels, so each kind of channel has its a_ℓm."""
        pixels = [self.pixelisations.index(pixelisation) for pixelisation in self.pixelisations]
        beams = self.beams.channels, self.true_beams(self.lmax)
        kinds = np.column_stack([*beams, pixels, self.averaged])
        _, first, which = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
        seen = np.stack([prepared(int(channel)) for channel in first], axis=1)
        mixing = (self.gains * response)[:, None] * (which.reshape(-1, 1) == np.arange(len(first)))
        return [SkyComponent(filtered(row, self.beams.to_common[first]), mixing) for row in seen]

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
        return self._without_dipole(filtered(alm, self._earlier_filters))

    # What the bandpowers need to know.

    @property
    def reference(self) -> int:
        """The channel that stands for all where their beams or pixels differ."""
        return self.used[sharpest(self.beams.channels[self.used])]

    def _pixel_window(self, channel: int) -> Array:
        pixelisation = self.pixelisations[channel]
        if pixelisation is None or not self.averaged[channel]:
            return np.ones(self.lmax + 1)
        return pixelisation.window(self.lmax)

    @property
    def _earlier_filters(self) -> Array:
        return self.beams.channels[self.reference] * self._pixel_window(self.reference)

    @property
    def _later_filters(self) -> Array:
        return transfer(self._earlier_filters, self.beams.common)

    def signal_path(self, field: str, in_own_frame: bool) -> SignalPath:
        """What becomes of a preserved signal, with the mask as the maps' pixels saw it.

        ``in_own_frame`` leaves the mask in the frame of those pixels, where it is exact.
        """
        path = SignalPath(field, self._earlier_filters, self.dipole, None, self._later_filters)
        if (pixelisation := self.pixelisations[self.reference]) is None:
            return path
        if self.inpainting is not None:
            path = replace(path, inpainting=(self.inpainting, pixelisation))
        if self.mask is None:
            return path
        rotation = grid_and_rotation(pixelisation)[1] if in_own_frame else None
        seen = Map(self.mask.on(pixelisation), pixelisation, self.mask.is_tapered)
        mask = seen.on(placed(healpix_for(pixelisation, self.lmax), rotation))
        return replace(path, mask=mask, rotation=rotation)

    def noise_spectra(self) -> Array:
        """Of each channel at the common beam, where its pattern is 1: (channel, ℓ)."""
        spectra = [
            n.spectrum(self.lmax) / self._pixel_window(at) ** 2 for at, n in enumerate(self.noises)
        ]
        return spectra * self.beams.to_common**2


def _without_aliases(alm: Array, cut: Cut, lmax: int, averaged: bool) -> Array:
    """Q and U. At the poles, pixels alias E from beyond ``lmax`` into B. Only real ones may."""
    grid = cut.grid
    pixels = (grid.synthesise_averages if averaged else grid.synthesise)(alm)
    seen = cut.alm_of(pixels, lmax)
    pixels -= cut.synthesise(seen - with_lmax(alm, lmax))
    return pixels
