"""The halo model behind a `Lightcone`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from colossus.halo import mass_so
from colossus.lss import bias

from nilcps._sky import halo_model, halo_occupation, responses
from nilcps._sky.cosmology import Cosmology
from nilcps._sky.halo_model import ComptonProfiles, HaloLimits
from nilcps._sky.halo_painting import HaloPopulation
from nilcps._sky.lightcone import EMISSIONS, Lightcone
from nilcps._sphere.harmonics import FULL_SKY
from nilcps._types import Array

# Halos below mass_min count down to this mass, in steps of this in its logarithm.
LIGHTEST_HALO, _LIGHT_STEP = 1e11, 0.15
# In Mpc. Thinner shells would be too far from linear for the bias of a cluster.
_SHELL_DEPTH = 400
# In 1 / Mpc. The density of a shell ends here.
_HIGHEST_WAVENUMBER = 1.0
_DEPTH_NODES = 16


@dataclass(frozen=True)
class GalaxySample:
    z_min: float
    z_max: float
    mass_min: float
    log_mass_width: float
    satellite_mass: float
    alpha: float

    def central_chances(self, masses: Array, redshifts: Array) -> Array:
        is_inside = (self.z_min <= redshifts) & (redshifts <= self.z_max)
        return is_inside * halo_occupation.central_chance(
            masses, self.mass_min, self.log_mass_width
        )


@dataclass(frozen=True)
class FluxCuts:
    """In Jy. Brighter sources are taken to be masked."""

    cib: float
    radio: float


def _kelvin_per_jansky(ghz: float) -> float:
    return float(1e-6 / responses.cmb(np.array(ghz)))


def shell_edges(background: Any, limits: HaloLimits, galaxies: GalaxySample) -> Array:
    """Distances, with edges at the ends of the galaxies' range that leave no shell thin."""
    redshifts = np.array([limits.z_min, limits.z_max, galaxies.z_min, galaxies.z_max])
    first, last, *breaks = background.comovingDistance(0.0, redshifts) / background.h
    ends = [first]
    for edge in breaks:
        ends += [edge] * bool(ends[-1] + _SHELL_DEPTH / 2 < edge < last - _SHELL_DEPTH / 2)
    parts = [
        np.linspace(near, far, max(round((far - near) / _SHELL_DEPTH), 1), endpoint=False)
        for near, far in pairwise([*ends, last])
    ]
    return np.append(np.concatenate(parts), last)


def bias_today(background: Any, mass_200m: Array, redshift: float) -> Array:
    """Tinker et al.'s (2010) bias, times the growth factor."""
    linear = bias.haloBias(mass_200m * background.h, redshift, "200m", model="tinker10")
    return linear * background.growthFactor(redshift)


def limber_spectrum(background: Any, near: float, far: float, lmax: int) -> Array:
    """Of today's linear density, averaged between two distances."""
    distances = near + (far - near) * (np.arange(_DEPTH_NODES)[:, None] + 0.5) / _DEPTH_NODES
    ell, h = np.arange(lmax + 1), background.h
    wavenumbers = (ell + 0.5) / distances
    is_kept = (wavenumbers < _HIGHEST_WAVENUMBER) & (ell > 0)
    power = np.zeros_like(wavenumbers)
    if is_kept.any():
        power[is_kept] = background.matterPowerSpectrum(wavenumbers[is_kept] / h) / h**3
    return np.mean(power / distances**2, axis=0) / (far - near)


def _galaxies_of(
    background: Any, masses: Array, z: float, ells: Array, cib_cut: float
) -> dict[str, Array]:
    """Where a halo's satellites lie, and the CIB of all its galaxies."""
    h = background.h
    distance = background.comovingDistance(0.0, z) / h
    concentrations = halo_model.duffy_concentration(masses, z, h)
    radii = (1 + z) * mass_so.M_to_R(masses * h, z, "200m") / (1e3 * h)
    angles = radii / np.maximum(distance, radii) / concentrations
    central, satellites = halo_occupation.cib_fluxes(masses, z, distance)
    spread = halo_occupation.nfw_transform(
        np.outer(angles, np.sqrt(ells * (ells + 1))), concentrations[:, None]
    )
    cib = (central * (central < cib_cut))[:, None] + satellites[:, None] * spread
    return {
        "distances": np.full(len(masses), distance),
        "scale_angles": angles,
        "concentrations": concentrations,
        "cib": cib * _kelvin_per_jansky(halo_occupation.CIB_GHZ),
        "spread": spread,
    }


def galaxy_profiles(
    cosmology: Cosmology, halos: HaloPopulation, cib_cut: float = math.inf
) -> tuple[Array, Array]:
    """Of the CIB, and of one satellite, each with shape (kind, ℓ). The kinds go by redshift."""
    background = halo_model.background_of(cosmology)
    rows = [
        _galaxies_of(background, halos.masses[halos.redshifts == z], z, halos.ells, cib_cut)
        for z in np.unique(halos.redshifts)
    ]
    return np.vstack([row["cib"] for row in rows]), np.vstack([row["spread"] for row in rows])


def _cells(
    cosmology: Cosmology, limits: HaloLimits, cuts: FluxCuts, compton: ComptonProfiles
) -> Iterator[dict[str, Array]]:
    """For each redshift, all that depends on a halo's mass alone."""
    background = halo_model.background_of(cosmology)
    parts = [halo_model.tinker_counts(cosmology, limits)]
    if limits.mass_min > LIGHTEST_HALO:
        light = replace(limits, mass_min=LIGHTEST_HALO, mass_max=limits.mass_min)
        parts.append(halo_model.tinker_counts(cosmology, light, _LIGHT_STEP))
    all_masses = np.concatenate([part.masses for part in parts])
    for z, row in zip(parts[0].redshifts, np.hstack([part.counts for part in parts]), strict=True):
        if not (present := row > halo_model.RAREST_HALO).any():
            continue
        masses = all_masses[present]
        galaxies = _galaxies_of(background, masses, z, compton.ells, cuts.cib)
        del galaxies["spread"]
        yield galaxies | {
            "counts": row[present],
            "masses": masses,
            "redshifts": np.full(len(masses), z),
            "biases": bias_today(background, masses, z),
            "angles": compton.angles(masses, z),
            "tsz": compton.of(masses, z),
        }


def lightcone_of(
    cosmology: Cosmology,
    limits: HaloLimits,
    galaxies: GalaxySample,
    cuts: FluxCuts,
    tolerance: float,
    lmax: int,
) -> Lightcone:
    compton = ComptonProfiles(cosmology, limits, lmax)
    rows = list(_cells(cosmology, limits, cuts, compton))
    kinds = {key: np.concatenate([row[key] for row in rows]) for key in rows[0]}
    masses, redshifts, counts = kinds["masses"], kinds["redshifts"], kinds["counts"]
    distances, background = kinds.pop("distances"), halo_model.background_of(cosmology)

    edges = shell_edges(background, limits, galaxies)
    shells = np.searchsorted(edges, distances) - 1

    centrals = galaxies.central_chances(masses, redshifts)
    is_massive = masses >= limits.mass_min
    drawn = np.where(is_massive, 1, centrals)

    radio = halo_occupation.radio_chances(masses, redshifts, distances, counts, cuts.radio)
    radio_cut = cuts.radio * _kelvin_per_jansky(halo_occupation.RADIO_GHZ)
    mean, square = halo_occupation.radio_moments(radio_cut)
    fluxes = np.array([kinds["tsz"], kinds["cib"], np.outer(radio * mean, compton.ells**0)])
    rest = counts * (1 - drawn) / FULL_SKY
    shot_noise = np.einsum("k,akl,bkl->abl", rest, fluxes, fluxes)
    shot_noise[(EMISSIONS.index("radio"),) * 2] = rest @ radio * square
    in_shells = (shells == np.arange(len(edges) - 1)[:, None]) * rest * kinds["biases"]

    kinds |= {
        "counts": counts * drawn,
        "radio_chances": radio,
        "central_chances": np.where(is_massive, centrals, 1),
        "satellites": halo_occupation.satellite_count(
            masses, galaxies.mass_min, galaxies.satellite_mass, galaxies.alpha
        ),
    }
    is_drawn = kinds["counts"] > halo_model.RAREST_HALO
    spectra = [limber_spectrum(background, *ends, lmax) for ends in pairwise(edges)]
    return Lightcone(
        ells=compton.ells,
        shell_spectra=np.array(spectra),
        smooth=in_shells @ fluxes,
        shot_noise=shot_noise,
        shells=shells[is_drawn],
        radio_cut=radio_cut,
        mass_min=limits.mass_min,
        tolerance=tolerance,
        **{key: values[is_drawn] for key, values in kinds.items()},
    )
