"""A tracer as it is crossed: its a_ℓm under its own mask, with what its windows need."""

from dataclasses import dataclass, replace

import numpy as np

from nilcps._analyses.cross.reading import (
    TracerMap,
    completeness_of,
    masks_of,
    read_tracer_map,
    window_of,
)
from nilcps._analyses.cross.settings import TracerSettings
from nilcps._errors import InputError
from nilcps._setup.catalogues import Objects, objects_of
from nilcps._setup.masks import Footprint
from nilcps._setup.observation import observation_of
from nilcps._sky.component import SkyComponent
from nilcps._sky.cuts import Cuts
from nilcps._sky.masking import masked_alm
from nilcps._spectra.masks import analysed
from nilcps._spectra.master import ModeCoupling
from nilcps._sphere import healpix
from nilcps._sphere.frames import rotated
from nilcps._sphere.harmonics import FULL_SKY, constant, lmax_of, with_lmax
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.healpix_map import HealpixMap, at_nside, in_healpix, pixels_of_masks
from nilcps._sphere.points import sum_over_points
from nilcps._sphere.sampled import Map, fine_enough, grid_and_rotation, healpix_for
from nilcps._types import Array


@dataclass(frozen=True)
class Tracer:
    """In the run's frame. Its names are stored keys."""

    name: str
    alm: Array
    """One row, or E and B. They keep the beam and the pixel window."""
    passed: Array
    """Those two, and 0 at the multipoles that it lacks."""
    lmin: int
    lmax: int
    """Bins outside them are left out."""
    window: HealpixMap | None = None
    """Its mask, at the `window_nside`."""
    window_alm: Array | None = None
    """Of that mask in its own pixels."""
    masked_as_the_sky: Array | None = None
    """Its first row under the run's mask too, and without the pixel window."""


def window_nside(lmax: int) -> int:
    return healpix.lowest_nside(3 * lmax // 2)


def mask_alm(mask: Map, lmax: int) -> Array:
    """As far as a coupling matrix to ``lmax`` needs them, or as its pixels hold."""
    grid, rotation = grid_and_rotation(mask.pixelisation)
    reach = min(2 * lmax, grid.lmax)
    if isinstance(grid, Healpix):
        return rotated(analysed(at_nside(Map(mask.values, grid), grid.nside), reach), rotation)
    return rotated(grid.integrate(mask.values[None], reach)[0], rotation)


def tracer_of(settings: TracerSettings, with_pseudo: bool = False) -> Tracer:
    """``with_pseudo`` adds what the table of pseudo-C_ℓ needs."""
    instrument = settings.observation.instrument
    lmax, run_mask = instrument.lmax, Footprint(instrument).mask if with_pseudo else None
    masks, pseudo = masks_of(settings), None
    if settings.source.map is None:
        objects = objects_of(settings.source, instrument.frame, settings.lightcone)
        field = Overdensity(objects, masks, settings)
        window, passed, alm = field.window, np.ones(lmax + 1), field.alm()[None]
        if with_pseudo:
            pseudo = alm[0] if run_mask is None else field.alm(run_mask)
    else:
        given = read_tracer_map(settings.source, settings.spin, instrument)
        sky, window = in_pixels(given, masks, settings)
        passed, alm = given.passed, _analysed(sky, window, lmax)
        if with_pseudo:
            pseudo = _as_the_sky(sky, window, run_mask, settings)
    tracer = Tracer(settings.name, alm, passed, settings.lmin, settings.lmax, None, None, pseudo)
    if window is None:
        return tracer
    return replace(
        tracer, window=at_nside(window, window_nside(lmax)), window_alm=mask_alm(window, lmax)
    )


def in_pixels(
    given: TracerMap, masks: list[Map], settings: TracerSettings
) -> tuple[Map | Array, Map | None]:
    """The tracer and its window. a_ℓm go into the pixels of their finest mask, if they have one."""
    sky, masks = given.content, [*masks, given.seen] if given.seen else masks
    if not isinstance(sky, Map):
        if not masks:
            return sky, None
        finest = min((mask.pixelisation for mask in masks), key=lambda pixels: pixels.spacing)
        pixels = fine_enough(finest, settings.observation.instrument.lmax)
        sky = Map(pixels.synthesise(with_lmax(sky, min(lmax_of(sky), pixels.lmax))), pixels)
    return sky, window_of(masks, sky.pixelisation, settings)


def _analysed(sky: Map | Array, window: Map | None, lmax: int) -> Array:
    """B keeps what leaks from E, as in NaMaster. That does not correlate with a scalar."""
    if not isinstance(sky, Map):
        return with_lmax(sky, lmax)
    if window is None:
        return masked_alm(sky, None, lmax)
    grid, rotation = grid_and_rotation(sky.pixelisation)
    alm = window.cut(sky.pixelisation).analyse(sky.values, min(lmax, grid.lmax))
    return with_lmax(rotated(alm, rotation), lmax)


def _as_the_sky(
    sky: Map | Array, window: Map | None, run_mask: Map | None, settings: TracerSettings
) -> Array:
    lmax, source = settings.observation.instrument.lmax, settings.source
    if isinstance(sky, Map):
        averaged = source.map is not None and bool(source.map.within(source).pixel_window)
        values = sky.values if window is None else window.values * sky.values
        return masked_alm(Map(values, sky.pixelisation), run_mask, lmax, averaged)[0]
    observation, masked = observation_of(settings.observation), Cuts(run_mask)
    observation = replace(observation, common=masked, cuts=[masked] * len(observation.cuts))
    return observation.prepare_alm(with_lmax(sky, lmax), observation.reference)[0]


class Overdensity:
    """δ = n / n̄ − 1 of a catalogue, times its masks. The objects stay points.

    The masks weight the objects. Their density is taken to follow the completeness.
    """

    def __init__(self, objects: Objects, masks: list[Map], settings: TracerSettings) -> None:
        instrument = settings.observation.instrument
        completeness = completeness_of(settings.source, instrument)
        self._lmax, self.directions = instrument.lmax, objects.directions
        self.weights, self.window, area = objects.weights, None, FULL_SKY
        if every := masks + ([completeness] if completeness else []):
            finest = min((mask.pixelisation for mask in every), key=lambda pixels: pixels.spacing)
            pixels = fine_enough(finest, self._lmax)
            if not pixels.covers_the_sky:
                pixels = pixels_of_masks(every, healpix_for(pixels, self._lmax).nside)
            share = np.ones(pixels.size) if completeness is None else completeness.on(pixels)
            mask = window_of([*masks, Map(np.ceil(share), pixels)], pixels, settings)
            assert mask is not None
            self.weights = self.weights * mask.at(self.directions)
            self.window = Map(mask.values * share, pixels, mask.is_tapered or bool(completeness))
            area = float(self.window.values @ pixels.areas())
        if not self.weights.any():
            raise InputError(
                f"cross_maps: no object of {objects.source} lies inside the mask of "
                f"{settings.name}. Check their frames."
            )
        self._density = self.weights.sum() / area

    def alm(self, further: Map | None = None) -> Array:
        """Times a ``further`` mask, if one is given."""
        weights, window = self.weights, self.window
        if further is not None:
            pixels = (window or in_healpix(further, self._lmax)).pixelisation
            further = Map(further.on(pixels), pixels)
            weights = weights * further.at(self.directions)
            window = Map(further.values * (window.values if window else 1), pixels)
        mean = constant(np.array(1.0)) if window is None else mask_alm(window, self._lmax)
        counts = sum_over_points(weights / self._density, self.directions, self._lmax)
        return counts - with_lmax(mean, self._lmax)


def component_tracer(name: str, component: SkyComponent, coupling: ModeCoupling) -> Tracer:
    """A component that is one map, on the whole sky."""
    if component.unmasked is None:
        return Tracer(name, component.alm[:1], coupling.beams[0], 0, component.lmax)
    alm = with_lmax(component.unmasked, component.lmax)[None]
    return Tracer(name, alm, coupling.earlier_filters[0], 0, component.lmax)
