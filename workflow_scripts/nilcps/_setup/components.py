"""Make the sky component that a config entry describes."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from nilcps._config.settings import ComponentSettings, ObservationSettings
from nilcps._config.sky import IN_HALOS, MASKED_HALOS, Component, Halos
from nilcps._defaults import LIGHTCONE_STREAM
from nilcps._layout import SPINS
from nilcps._setup.cluster_mask import cluster_holes
from nilcps._setup.instrument import channel_responses
from nilcps._setup.maps import CheckedSky, read_component_map
from nilcps._setup.masks import Footprint
from nilcps._setup.observation import observation_of, true_beams_of
from nilcps._setup.spectra import spectrum_of
from nilcps._sky import galaxy, random_fields
from nilcps._sky.component import SkyComponent, split_up
from nilcps._sky.cosmology import with_tensors
from nilcps._sky.observation import Observation
from nilcps._sky.patch_maps import PatchMaps
from nilcps._sky.responses import Band
from nilcps._sphere.car import Car
from nilcps._sphere.frames import Rotation, rotated
from nilcps._sphere.harmonics import alm_size
from nilcps._sphere.sampled import Map
from nilcps._types import Array

TheoryArrays = Mapping[str, Array]
Streams = Callable[..., np.random.Generator]

_DEFAULT_CONTRAST = 1.0
_DEFAULT_BETA_RMS = 0.1
# Masked skies are large, and far less exact than single precision, which survey maps have.
_SINGLE_FROM_LMAX = 512
# Where the amplitudes of `galaxy.EMISSIONS` hold.
_GALAXY_GHZ = {"dust": 353.0, "synchrotron": 23.0}


def is_single(has_mask: bool, lmax: int) -> bool:
    """Whether prepared skies have single precision."""
    return has_mask and lmax >= _SINGLE_FROM_LMAX


def stays_in_pixels(component: Component, settings: ObservationSettings) -> bool:
    """Whether its files are CAR patches in the run's frame that need no other channel."""
    instrument = settings.instrument
    filters = (instrument.channels[at].fourier_filter for at in instrument.used)
    grids = (settings.pixelisations[at] for at in instrument.used)
    return (
        component.kind == "maps"
        and not (component.apply_beams or instrument.polarised)
        and not any(each and each.refill_from for each in filters)
        and all(
            isinstance(grid, Car)
            and not grid.covers_the_sky
            and grid.size < alm_size(instrument.lmax)
            for grid in grids
        )
    )


def _in_halos(
    component: Component, model: TheoryArrays | None, streams: Streams, seen: Observation
) -> Array:
    """Without a beam, in the unit that its response multiplies, with shape (1, coefficient)."""
    from nilcps._sky import halo_painting, lightcone

    assert model is not None, "the plan gives these kinds a model"
    patch, emission = (
        halo_painting.SeenSky.of(seen.common.mask, seen.lmax),
        IN_HALOS[component.kind],
    )
    alm = lightcone.emission_alm(lightcone.lightcone_from(model), emission, streams, patch)[None]
    return alm / emission_response(component)


def emission_response(component: Component) -> float:
    """Its response at the frequency for which the lightcone has its fluxes."""
    from nilcps._sky.halo_occupation import CIB_GHZ, RADIO_GHZ

    ghz, sed = {"halo_cib": CIB_GHZ, "halo_radio": RADIO_GHZ}.get(component.kind), component.sed
    if ghz is None or sed is None or sed.reference_ghz is None:
        return 1.0
    return channel_responses(sed.model_copy(update={"moment": None}), [Band(ghz)]).item()


class ComponentMaker:
    """Reads or simulates components, and passes them through one observation."""

    def __init__(self, settings: ObservationSettings, diagnostics: bool = True) -> None:
        self.instrument, self.footprint = settings.instrument, Footprint(settings.instrument)
        self.observation = observation_of(settings, diagnostics, self.footprint)
        self._settings = settings

    def _observation_of(self, component: Component) -> Observation:
        """With the beams of its spectrum, if they are chromatic."""
        seen, channels = self.observation, self.instrument.channels
        if component.sed is None or not any(channel.beam_chromaticity for channel in channels):
            return seen
        return replace(seen, true_beams=true_beams_of(self._settings, seen.bands, component.sed))

    def make(
        self,
        source: ComponentSettings,
        model: TheoryArrays | None = None,
        tensor: TheoryArrays | None = None,
        realisation: int = 0,
    ) -> dict[str, SkyComponent]:
        """Each of the source's fields. ``model`` and ``tensor`` come from ``make_theory``."""
        component, number = source.component, source.number + realisation
        streams = partial(random_fields.random_stream, source.seed, number)
        of_component = partial(streams, component.name.lower())
        if component.kind == "map":
            rows = self._one_map(component, number)
        elif patch_maps := self.patch_maps(source, realisation):
            return {"T": patch_maps.component()}
        elif component.kind == "maps":
            rows = self._channel_maps(component, number)
        elif component.kind == "noise":
            rows = self._noise(source.splits, of_component)
        elif component.is_one_sky:
            if component.kind in IN_HALOS:
                alm = _in_halos(
                    component, model, partial(streams, LIGHTCONE_STREAM), self.observation
                )
            else:
                alm = self._one_sky(source, model, tensor, of_component)
            rows = self._observation_of(component).of_one_sky(alm, self._response(component))
        else:
            emission = self._galaxy(component, of_component, partial(streams, "/galaxy"))
            rotation = Rotation.between("galactic", self.instrument.frame)
            seen, response = self._observation_of(component), self._optional_response(component)
            rows = seen.of_emission(rotated(emission, rotation), response)
        by_field = dict(zip(SPINS[source.spin], rows, strict=True))
        by_field = {name: by_field[name].scaled(component.amplitude) for name in source.fields}
        if self._is_single:
            return {name: of_field.in_single_precision() for name, of_field in by_field.items()}
        return by_field

    @property
    def _is_single(self) -> bool:
        return is_single(self.observation.common.mask is not None, self.instrument.lmax)

    def patch_maps(self, source: ComponentSettings, realisation: int = 0) -> PatchMaps | None:
        """The component as those, if it `stays_in_pixels`."""
        component, seen, count = source.component, self.observation, len(self.instrument.channels)
        if not (self._is_single and stays_in_pixels(component, self._settings)):
            return None
        maps: list[tuple[list[Array], Car] | None] = [None] * count
        for at in seen.used:
            splits, grid = list[Array](), seen.pixelisations[at]
            for sky in self._splits(component, source.number + realisation, at):
                if not isinstance(grid, Car) or sky.pixelisation != grid:
                    return None
                splits.append(seen.cuts[at].masked_pixels(Map(sky.values, grid), sky.averaged)[0])
                maps[at] = splits, grid
        return PatchMaps.of(maps, component.amplitude * seen.to_common)

    def _splits(self, component: Component, number: int, at: int) -> Iterator[CheckedSky]:
        channel, reach = self.instrument.channels[at], self.observation.reach
        for file in component.sky_files(channel.name):
            yield read_component_map(file.numbered(number), None, channel, self.footprint, reach)

    def _response(self, component: Component) -> Array:
        assert component.sed is not None, "the config requires a sed for one-field components"
        return channel_responses(component.sed, self.observation.bands)

    def _optional_response(self, component: Component) -> Array | None:
        return None if component.sed is None else self._response(component)

    def _empty_channels(self, splits: int) -> Array:
        """Shape (mean and differences, row, channel, coefficient)."""
        rows, channels = len(SPINS[self.instrument.spin]), len(self.instrument.channels)
        shape = splits, rows, channels, alm_size(self.instrument.lmax)
        return np.zeros(shape, np.float32 if self._is_single else np.float64)

    def _one_map(self, component: Component, number: int) -> list[SkyComponent]:
        file, seen = component.sky_files()[0].numbered(number), self._observation_of(component)
        sky = read_component_map(file, component.sed, None, self.footprint, seen.reach)
        if isinstance(content := sky.content, Map):
            return seen.of_one_map(content, self._response(component), sky.averaged, sky.is_whole)
        return seen.of_one_sky(content, self._response(component))

    def _channel_maps(self, component: Component, number: int) -> list[SkyComponent]:
        seen = self._observation_of(component)
        parts = self._empty_channels(max(map(len, (component.maps or {}).values())))
        for at in seen.used:
            splits = []
            for sky in self._splits(component, number, at):
                if component.apply_beams:
                    splits.append(seen.of_unbeamed(sky.content, at, sky.averaged))
                else:
                    splits.append(sky.prepared(seen, at))
                del sky
            split_up(splits, out=parts[:, :, at])
        return seen.of_channels(parts, self._optional_response(component))

    def _noise(self, splits: int, streams: Streams) -> list[SkyComponent]:
        """The mean of the splits is drawn as without them, and each difference like it."""
        parts = self._empty_channels(splits)
        rows = [("E",), ("B",)] if self.instrument.polarised else [()]
        for at, part in product(self.observation.used, range(splits)):
            name, which = self.instrument.channel_names[at], [f"difference {part}"] * (part > 0)
            rngs = [streams(name.lower(), *row, *which) for row in rows]
            parts[part, :, at] = self.observation.noise(at, rngs)
        return self.observation.of_channels(parts)

    def _one_sky(
        self,
        source: ComponentSettings,
        model: TheoryArrays | None,
        tensor: TheoryArrays | None,
        streams: Streams,
    ) -> Array:
        """Without a beam, with shape (row, coefficient)."""
        component, lmax, reach = source.component, self.instrument.lmax, self.observation.reach
        if component.kind == "lognormal":
            # It ends at lmax, because more modes would change all of its others.
            spectrum = spectrum_of(component, "T", lmax, lmax)
            contrast = component.contrast or _DEFAULT_CONTRAST
            return random_fields.lognormal_alm(spectrum, contrast, streams())[None]
        if component.kind == "gaussian":
            rngs = (
                {"E": streams("E"), "B": streams("B")} if source.spin != "T" else {"T": streams()}
            )
            spectra = np.array([spectrum_of(component, name, lmax, reach) for name in rngs])
            return random_fields.gaussian_rows(spectra, list(rngs.values()))
        assert model is not None, "the plan gives these kinds a model"
        if component.kind in ("halos", MASKED_HALOS):
            return self._halos(source, model, streams())[None]
        scalar, of_tensors = model["spectra"], tensor["spectra"] if tensor else None
        theory = with_tensors(scalar, of_tensors, source.r, scalar.shape[-1])
        if source.spin == "T":
            return random_fields.gaussian_alm(theory[0], streams())[None]
        return random_fields.polarisation_of(theory, streams(), streams("E"), streams("B"))

    def _halos(
        self, source: ComponentSettings, model: TheoryArrays, rng: np.random.Generator
    ) -> Array:
        from nilcps._sky import halo_painting

        population = halo_painting.HaloPopulation(**model)
        tolerance = (source.component.halos or Halos()).tolerance
        patch = halo_painting.SeenSky.of(self.observation.common.mask, self.instrument.lmax)
        if source.clusters is None:
            catalogue = halo_painting.draw_halos(population, rng)
        else:
            catalogue = cluster_holes(source.clusters).halos(population, rng)
        alm = halo_painting.paint(population, catalogue, tolerance, patch)
        alm[0] *= source.has_monopole
        return alm

    def _galaxy(self, component: Component, of_component: Streams, galactic: Streams) -> Array:
        """In the Galactic frame without a beam, with shape (row, channel, coefficient)."""
        bands, polarised, sed = self.observation.bands, self.instrument.polarised, component.sed
        if component.kind == "pysm":
            from nilcps._sky.pysm import preset_alm

            return preset_alm(
                component.presets or [], bands, self.instrument.lmax, polarised, of_component()
            )
        assert sed is not None, "the config implies a sed"

        def response(change: float) -> Array:
            law = {"beta": (sed.beta or 0) + change, "reference_ghz": _GALAXY_GHZ[component.kind]}
            return channel_responses(sed.model_copy(update=law), bands)

        rms = _DEFAULT_BETA_RMS if component.beta_rms is None else component.beta_rms
        emission = galaxy.EMISSIONS[component.kind]
        return galaxy.galactic_alm(
            emission, response, rms, self.observation.reach, polarised, of_component, galactic
        )
