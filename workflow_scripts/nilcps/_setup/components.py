"""Make the sky component that a config entry describes."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from nilcps._config.sky import Component, Halos
from nilcps._config.views import Instrument, Source
from nilcps._files import curves, store, units
from nilcps._setup.instrument import bands_of, beams_of, mask_of, response_of
from nilcps._sky import random_fields
from nilcps._sky.beams import Beams, apply_mask, from_observed, observe, observe_map
from nilcps._sky.component import SkyComponent
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import filtered
from nilcps._types import Array

_DEFAULT_CONTRAST = 1.0


@dataclass(frozen=True)
class SkyMaker:
    """Reads the instrument's files once, for any number of components."""

    instrument: Instrument

    @cached_property
    def beams(self) -> Beams:
        return beams_of(self.instrument)

    @cached_property
    def mask(self) -> Array | None:
        return mask_of(self.instrument.mask)

    def make(self, source: Source, model: Path | None, realisation: int = 0) -> SkyComponent:
        """``model`` is the stored CMB spectrum or halo population, for those simulations."""
        component = source.component
        if component.kind in ("maps", "noise", "pysm"):
            sky = from_observed(np.array(self._channel_fields(source, realisation)), self.beams)
        elif component.kind == "map":
            sky = self._one_map(component)
        else:
            rng = random_fields.random_stream(source.seed, realisation, component.name.lower())
            field = _random_field(component, model, self.instrument.lmax, rng)
            sky = observe(field, self._response(component), self.beams, self.mask)
        return sky.scaled(component.amplitude)

    def _response(self, component: Component) -> Array:
        assert component.sed is not None, "the config requires a sed for one-field components"
        return response_of(component.sed, bands_of(self.instrument.channels))

    def _one_map(self, component: Component) -> SkyComponent:
        from nilcps._setup.maps import component_files, read_component_map

        lmax, response = self.instrument.lmax, self._response(component)
        ((path, _),) = component_files(component, [])
        sky = read_component_map(component, path, None, lmax, self.mask)
        return (observe if sky.is_alm else observe_map)(sky.values, response, self.beams, self.mask)

    def _channel_fields(self, source: Source, realisation: int) -> list[Array]:
        """One masked field for each channel, through that channel's beam."""
        component, lmax, channels = source.component, self.instrument.lmax, self.instrument.channels
        if component.kind == "maps":
            from nilcps._setup.maps import component_files, field_of, read_component_map

            skies = (
                read_component_map(component, path, channel, lmax, self.mask)
                for path, channel in component_files(component, channels)
            )
            return [field_of(sky, lmax, self.mask) for sky in skies]
        if component.kind == "noise":
            fields = [
                random_fields.white_noise(
                    level,
                    lmax,
                    random_fields.random_stream(
                        source.seed, realisation, component.name.lower(), channel.name.lower()
                    ),
                )
                for channel, level in zip(channels, source.noise_uk_arcmin, strict=True)
            ]
        else:
            from nilcps._sky.galaxy import galactic_maps

            maps = galactic_maps(
                component.presets or [], bands_of(channels), healpix.lowest_nside(2 * lmax)
            )
            unbeamed = np.array([healpix.from_map(pixels, lmax) for pixels in maps])
            fields = list(filtered(unbeamed, self.beams.channels))
        return [apply_mask(field, self.mask, lmax) for field in fields]


def _random_field(
    component: Component, model: Path | None, lmax: int, rng: np.random.Generator
) -> Array:
    if model is None:
        spectrum = spectrum_of(component, lmax)
        if component.kind == "gaussian":
            return random_fields.gaussian_field(spectrum, rng)
        return random_fields.lognormal_field(spectrum, component.contrast or _DEFAULT_CONTRAST, rng)
    if component.kind == "cmb":
        return random_fields.gaussian_field(store.load_arrays(model)["spectrum"], rng)
    from nilcps._sky import halo_painting

    population = store.load(model, halo_painting.HaloPopulation)
    catalogue = halo_painting.draw_halos(population, rng)
    return halo_painting.paint(population, catalogue, (component.halos or Halos()).tolerance)


def spectrum_of(component: Component, lmax: int) -> Array:
    """C_ℓ of a Gaussian or lognormal component, in the square of its own unit."""
    from nilcps._setup.maps import own_unit_factor

    spectrum = component.spectrum
    assert spectrum is not None, "the config requires a spectrum for these components"
    ell = np.arange(lmax + 1)
    if spectrum.file is not None:
        values = curves.read_spectrum(spectrum.file, component.column, lmax)
    else:
        values = np.zeros(lmax + 1)
        values[2:] = (spectrum.dl or 0) * (ell[2:] / (spectrum.pivot or 1)) ** (spectrum.index or 0)
    if spectrum.file is None or spectrum.kind == "dl":
        values[0] = 0
        values[1:] *= 2 * math.pi / (ell[1:] * (ell[1:] + 1))
    source = f"the spectrum of {component.name}"
    unit = units.settle_unit(source, "", None if component.unit is None else str(component.unit))
    return values * own_unit_factor(source, unit, component.sed) ** 2
