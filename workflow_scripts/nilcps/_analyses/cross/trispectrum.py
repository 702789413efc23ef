"""The one-halo trispectrum of ILC maps times tracers that live in the model's halos."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nilcps._analyses.cross.coupling import Decoupling, overlap_of
from nilcps._analyses.cross.settings import TracersInHalos
from nilcps._analyses.cross.tracers import Tracer
from nilcps._config.catalogues import CatalogueOptions, halo_cut
from nilcps._config.sky import LightconeOptions
from nilcps._ilc.weights import FieldWeights
from nilcps._layout import Layout
from nilcps._setup.halos import halo_spectrum_of, halos_in_maps
from nilcps._sky import halo_occupation
from nilcps._sky.halo_painting import HaloPopulation
from nilcps._sky.halo_selection import halo_columns, selected_shares
from nilcps._spectra.master import ModeCoupling
from nilcps._spectra.trispectrum import node_windows
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._types import Array

# Of the lightest hosts that count, over the galaxies' mass_min, in widths of their threshold.
_HOST_WIDTHS = 3


@dataclass(frozen=True)
class CrossTrispectrum:
    covariance: Array
    """Of the cross-bandpowers."""
    with_autos: Array
    """Of the ILC maps' own bandpowers with those."""


def cross_trispectrum(
    settings: TracersInHalos,
    tracers: Sequence[Tracer],
    decouplings: Sequence[Decoupling],
    window: HealpixMap,
    ilc_coupling: ModeCoupling,
    weights: FieldWeights,
    layout: Layout,
) -> CrossTrispectrum:
    """Halos without galaxies, those with them, and single satellites are three Poisson samples."""
    from nilcps._sky.lightcone_model import galaxy_profiles  # colossus is slow to load.

    theory, lightcone = settings.halos.theory, settings.halos.theory.lightcone
    assert lightcone is not None
    sample = lightcone.galaxies
    lightest = min(
        lightcone.mass_min, sample.mass_min / 10 ** (_HOST_WIDTHS * sample.log_mass_width)
    )
    hosts = lightcone.model_copy(update={"mass_min": lightest})
    theory = theory.model_copy(update={"lightcone": hosts})
    population = settings.halos.model_copy(update={"theory": theory})
    (in_maps,) = halos_in_maps([population], weights, settings.kernel_shares, ilc_coupling, layout)
    halos = halo_spectrum_of(theory).halos
    central = halo_occupation.central_chance(halos.masses, sample.mass_min, sample.log_mass_width)
    central *= selected_shares(halos, {"z": (sample.z_min, sample.z_max)})
    satellites = halo_occupation.satellite_count(
        halos.masses, sample.mass_min, sample.satellite_mass, sample.alpha
    )
    counts = halos.counts * np.array([1 - central, central, central * satellites])
    spread = galaxy_profiles(theory.cosmology, halos)[1]
    nothing, ones = np.zeros_like(spread), np.ones_like(spread)
    members = {
        "halos": np.array([ones, ones, nothing]),
        "galaxies": np.array([nothing, 1 + satellites[:, None] * spread, spread]),
    }
    profiles, powers = in_maps.profiles[layout.rows("T")], []
    for tracer, decoupling in zip(tracers, decouplings, strict=True):
        overdensity = np.zeros((len(counts), *spread.shape))
        if (source := settings.sources.get(tracer.name)) is not None:
            overdensity = _overdensity(source, members, counts, halos, lightcone)
        by_map = overdensity[:, None] * profiles @ node_windows(decoupling.windows, halos.ells).mT
        powers.append(by_map.swapaxes(1, 2).reshape(counts.size, -1))
    autos = in_maps.in_bandpowers(ilc_coupling, layout.pairs).reshape(len(spread), -1)
    powers.insert(0, np.vstack([autos, autos, 0 * autos]))

    skies = [window**2, *(overlap_of(window, tracer.window) for tracer in tracers)]

    def block(a: int, b: int) -> Array:
        over_f_sky = (skies[a] * skies[b]).mean() / (skies[a].mean() * skies[b].mean())
        return over_f_sky * (powers[a].T * counts.ravel()) @ powers[b]

    crossed = range(1, len(powers))
    covariance = np.block([[block(a, b) for b in crossed] for a in crossed])
    return CrossTrispectrum(covariance, np.hstack([block(0, b) for b in crossed]))


def _overdensity(
    source: CatalogueOptions,
    members: Mapping[str, Array],
    counts: Array,
    halos: HaloPopulation,
    lightcone: LightconeOptions,
) -> Array:
    """What one of each sample adds to a catalogue's weighted count, over the whole count."""
    shares = selected_shares(halos, halo_cut(source.select or {}, strict=False))
    if source.simulate == "halos":
        shares *= selected_shares(halos, {"M200m": (lightcone.mass_min, None)})
    columns = {name.lower(): values for name, values in halo_columns(halos).items()}
    weights, each = columns.get(str(source.weight).lower(), 1), members[str(source.simulate)]
    total = np.sum(counts[:2] * each[:2, :, 0] * shares * weights)
    # The powers are squared, and a cell that a cut divides must then count by its share.
    return each * (np.sqrt(shares) * weights / (total or 1))[:, None]
