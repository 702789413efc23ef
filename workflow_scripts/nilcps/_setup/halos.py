"""The halo model behind a run's errors and its likelihood."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from nilcps._config.base import Section
from nilcps._config.settings import Instrument, TheorySettings
from nilcps._config.sky import Component, Halos, Sed
from nilcps._ilc.weights import FieldWeights
from nilcps._layout import Layout
from nilcps._setup.components import emission_response
from nilcps._setup.instrument import bands_of, channel_responses
from nilcps._setup.theory import limits_of
from nilcps._spectra.master import ModeCoupling
from nilcps._spectra.mean_weights import means_by_scale
from nilcps._spectra.trispectrum import HalosInMaps, left_by_the_ilc

if TYPE_CHECKING:
    from nilcps._sky.halo_spectrum import HaloSpectrum


class HaloSettings(Section):
    """One population of halos, with the components that it emits."""

    theory: TheorySettings
    components: list[Component]
    instrument: Instrument
    preserved: dict[str, Sed]


@lru_cache(maxsize=8)
def halo_spectrum_of(settings: TheorySettings) -> "HaloSpectrum":
    from nilcps._sky.halo_spectrum import halo_spectrum  # colossus is slow to load.
    from nilcps._sky.lightcone_model import GalaxySample

    limits, cone = limits_of(settings.lightcone or settings.halos or Halos()), settings.lightcone
    galaxies = None if cone is None else GalaxySample(**cone.galaxies.model_dump())
    return halo_spectrum(
        settings.cosmology, limits, settings.lmax, galaxies, dict(settings.cut or ())
    )


def halos_in_maps(
    populations: Sequence[HaloSettings],
    weights: FieldWeights,
    kernel_shares: Sequence[float] | None,
    coupling: ModeCoupling,
    layout: Layout,
) -> list[HalosInMaps]:
    """A signal passes whole. Any other emission passes through the weights' means."""
    from nilcps._sky.lightcone_model import galaxy_profiles

    means, result = means_by_scale(weights["T"], coupling.window), []
    filters = np.array([scale.window for scale in weights["T"]])
    for settings in populations:
        halos = halo_spectrum_of(settings.theory).halos
        bands = bands_of(settings.instrument.channels)
        nodes = np.minimum(halos.ells, filters.shape[-1] - 1).astype(np.intp)
        profiles = np.zeros((len(layout.maps), *halos.profiles.shape))
        for component in settings.components:
            assert component.sed is not None, "the config implies a sed"
            emitted, left = halos.profiles, np.ones((len(halos.counts), len(filters)))
            if component.kind == "halo_cib" and (lightcone := settings.theory.lightcone):
                cut = lightcone.cib_cut_mjy / 1e3
                emitted, _ = galaxy_profiles(settings.theory.cosmology, halos, cut)
            elif kernel_shares is not None:
                left = left_by_the_ilc(halos, filters, np.array(kernel_shares))
            responses = means @ channel_responses(component.sed, bands)
            passed = responses.T[:, None] * left @ filters[:, nodes] ** 2
            passed[[settings.preserved[p] == component.sed for p in layout.preserved["T"]]] = 1
            amplitude = component.amplitude / emission_response(component)
            profiles[layout.rows("T")] += amplitude * passed * emitted
        result.append(HalosInMaps(halos.counts, halos.ells, profiles))
    return result
