"""Make the sky component that a config entry describes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from nilcps._config.base import for_realisation
from nilcps._config.instrument import Depth
from nilcps._config.sky import Component, Halos
from nilcps._config.views import Instrument, Source
from nilcps._layout import GROUPS
from nilcps._setup.instrument import bands_of, beams_of, channel_beams, channel_responses
from nilcps._setup.maps import read_component_map
from nilcps._setup.masks import mask_of, noise_pattern
from nilcps._setup.spectra import spectrum_of
from nilcps._sky import galaxy, random_fields
from nilcps._sky.component import SkyComponent, split_up
from nilcps._sky.noise import Noise, noise_fields
from nilcps._sky.observing import Observer
from nilcps._sky.responses import Band
from nilcps._sphere.harmonics import field_size
from nilcps._sphere.sampled import Map
from nilcps._types import Array

Model = Mapping[str, Array]
Streams = Callable[..., np.random.Generator]

_DEFAULT_CONTRAST = 1.0
_DEFAULT_BETA_RMS = 0.1
# Where the amplitudes of `galaxy.EMISSIONS` hold.
_GALAXY_GHZ = {"dust": 353.0, "synchrotron": 23.0}


@dataclass(frozen=True)
class SkyMaker:
    """Reads the instrument's files once, for any number of components and skies."""

    instrument: Instrument
    diagnostics: bool = True
    _noises: dict[Depth, Noise] = field(default_factory=dict)

    @cached_property
    def observer(self) -> Observer:
        return Observer(beams_of(self.instrument), mask_of(self.instrument), self.diagnostics)

    @cached_property
    def bands(self) -> list[Band]:
        return bands_of(self.instrument.channels)

    def make(
        self,
        source: Source,
        model: Model | None = None,
        tensor: Model | None = None,
        realisation: int = 0,
    ) -> dict[str, SkyComponent]:
        """Each of the source's fields. ``model`` and ``tensor`` come from ``make_model``."""
        component = source.component
        streams = partial(random_fields.random_stream, source.seed, realisation)
        own = partial(streams, component.name.lower())
        if component.kind == "map":
            rows = self._one_map(component, realisation)
        elif component.kind == "maps":
            rows = self._channel_maps(component, realisation)
        elif component.kind == "noise":
            rows = self._noise(source, own)
        elif component.is_one_sky:
            fields = self._one_sky(source, model, tensor, own)
            rows = self.observer.of_one_sky(fields, self._response(component))
        else:
            rows = self.observer.of_unbeamed(
                self._galaxy(component, own, partial(streams, "/galaxy"))
            )
        made = dict(zip(GROUPS[source.group], rows, strict=True))
        return {name: made[name].scaled(component.amplitude) for name in source.fields}

    def _response(self, component: Component) -> Array:
        assert component.sed is not None, "the config requires a sed for one-field components"
        return channel_responses(component.sed, self.bands)

    def _empty_channels(self, splits: int) -> Array:
        """Shape (mean and differences, row, channel, coefficient)."""
        rows, channels = len(GROUPS[self.instrument.group]), len(self.instrument.channels)
        return np.zeros((splits, rows, channels, field_size(self.instrument.lmax)))

    def _of_channels(self, parts: Array) -> list[SkyComponent]:
        return self.observer.of_channels(parts[0], parts[1:] if len(parts) > 1 else None)

    def _one_map(self, component: Component, realisation: int) -> list[SkyComponent]:
        instrument, response = self.instrument, self._response(component)
        path = for_realisation(component.files[0], realisation)
        sky = read_component_map(
            component, path, None, instrument.polarised, instrument.lmax, self.observer.mask
        )
        if sky.pixelisation is None:
            return self.observer.of_one_sky(sky.values, response)
        return self.observer.of_one_map(
            Map(sky.values, sky.pixelisation),
            response,
            component.pixel_window,
            sky.is_whole,
            channel_beams(instrument, sky.reach),
        )

    def _channel_maps(self, component: Component, realisation: int) -> list[SkyComponent]:
        instrument, mask, maps = self.instrument, self.observer.mask, component.maps or {}
        parts = self._empty_channels(max(map(len, maps.values())))
        for at, channel in enumerate(instrument.channels):
            if channel.name not in instrument.unused:
                for split, file in enumerate(maps[channel.name]):
                    path = for_realisation(file, realisation)
                    parts[split, :, at] = read_component_map(
                        component, path, channel, instrument.polarised, instrument.lmax, mask
                    ).masked(mask, instrument.lmax, component.pixel_window)
                parts[:, :, at] = split_up(parts[:, :, at])
        return self._of_channels(parts)

    def _noise(self, source: Source, streams: Streams) -> list[SkyComponent]:
        """The mean of the splits is drawn as without them, and each difference like it."""
        mask, parts = self.observer.mask, self._empty_channels(source.splits)
        rows = [("E",), ("B",)] if self.instrument.polarised else [()]
        for at, (name, depth) in enumerate(
            zip(self.instrument.channel_names, source.depths, strict=True)
        ):
            if name in self.instrument.unused:
                continue
            if depth not in self._noises:
                law = depth.noise_uk_arcmin, depth.knee_ell or 0, depth.knee_slope or 0
                self._noises[depth] = Noise(*law, noise_pattern(depth, mask))
            for part in range(source.splits):
                which = [f"difference {part}"] if part else []
                rngs = [streams(name.lower(), *row, *which) for row in rows]
                parts[part, :, at] = noise_fields(
                    self._noises[depth], mask, self.instrument.lmax, rngs
                )
        return self._of_channels(parts)

    def _one_sky(
        self, source: Source, model: Model | None, tensor: Model | None, streams: Streams
    ) -> Array:
        """Without a beam, with shape (row, coefficient)."""
        component, lmax = source.component, self.instrument.lmax
        if component.kind == "lognormal":
            spectrum = spectrum_of(component, "T", lmax)
            contrast = component.contrast or _DEFAULT_CONTRAST
            return random_fields.lognormal_field(spectrum, contrast, streams())[None]
        if component.kind == "gaussian":
            rngs = (
                {"E": streams("E"), "B": streams("B")} if source.group != "T" else {"T": streams()}
            )
            spectra = {name: spectrum_of(component, name, lmax) for name in rngs}
            return np.array([random_fields.gaussian_field(spectra[f], rngs[f]) for f in rngs])
        assert model is not None, "the plan gives these kinds a model"
        if component.kind == "halos":
            from nilcps._sky import halo_painting

            population = halo_painting.HaloPopulation(**model)
            catalogue = halo_painting.draw_halos(population, streams())
            tolerance = (component.halos or Halos()).tolerance
            return halo_painting.paint(population, catalogue, tolerance)[None]
        theory = model["spectra"] + (0 if tensor is None else source.r * tensor["spectra"])
        if source.group == "T":
            return random_fields.gaussian_field(theory[0], streams())[None]
        return random_fields.polarisation_of(theory, streams(), streams("E"), streams("B"))

    def _galaxy(self, component: Component, own: Streams, galactic: Streams) -> Array:
        """Without a beam, with shape (row, channel, coefficient)."""
        lmax, polarised, sed = self.instrument.lmax, self.instrument.polarised, component.sed
        if component.kind == "pysm":
            from nilcps._sky.pysm import preset_fields

            return preset_fields(component.presets or [], self.bands, lmax, polarised, own())
        assert sed is not None, "the config implies a sed"

        def response(change: float) -> Array:
            law = {"beta": (sed.beta or 0) + change, "reference_ghz": _GALAXY_GHZ[component.kind]}
            return channel_responses(sed.model_copy(update=law), self.bands)

        rms = _DEFAULT_BETA_RMS if component.beta_rms is None else component.beta_rms
        emission = galaxy.EMISSIONS[component.kind]
        return galaxy.galactic_fields(emission, response, rms, lmax, polarised, own, galactic)
