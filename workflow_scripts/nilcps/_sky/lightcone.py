"""Clustered halos, and the tSZ, the CIB, the radio sources and the galaxies that live in them.

The lightcone is a series of shells, each with its own density field. Massive halos and those that
hold the survey's galaxies are drawn one by one. All others add a smooth field and shot noise.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import ducc0
import numpy as np
from scipy.special import ndtr

from nilcps._sky import halo_occupation
from nilcps._sky.halo_painting import Catalogue, HaloPopulation, SeenSky, at_every_ell, paint
from nilcps._sky.random_fields import gaussian_alm
from nilcps._sphere import healpix, points
from nilcps._sphere.harmonics import add_filtered, modes, support
from nilcps._sphere.healpix import Healpix
from nilcps._types import Array, IntArray

Streams = Callable[..., np.random.Generator]

EMISSIONS = ("tsz", "cib", "radio")
# Beyond this, the power of single halos is far above that of their clustering.
_PLACED_LMAX = 1000
# A shell's density is sorted into so many levels.
_LEVELS = 256
# In units of the field's rms. Below −8, nothing is cut, and the bias is 1 over the threshold. Above
# the last, the heaviest clusters would gather on a few peaks, which most skies lack.
_THRESHOLDS, _LEAST_RMS = np.append(-1e12, np.linspace(-8, 1.5, 951)), 1e-9
_NFW_RADII = np.geomspace(1e-4, 100, 400)


@dataclass(frozen=True)
class Lightcone:
    """What all realisations share. Its names are stored keys.

    Fluxes are in steradians times Compton-y, or times K_CMB at the emission's own frequency.
    """

    ells: Array
    shell_spectra: Array
    """Of today's linear density in each shell, with shape (shell, ℓ)."""
    smooth: Array
    """From that density to the emission of the halos not drawn: (emission, shell, ``ells``)."""
    shot_noise: Array
    """Their spectra, with shape (emission, emission, ``ells``)."""
    counts: Array
    """The expected number of each kind of halo that is drawn. All below go by these kinds."""
    shells: IntArray
    biases: Array
    """Times the growth factor."""
    masses: Array
    redshifts: Array
    angles: Array
    scale_angles: Array
    concentrations: Array
    tsz: Array
    cib: Array
    """Both have the shape (kind, ``ells``)."""
    radio_chances: Array
    central_chances: Array
    satellites: Array
    radio_cut: float
    mass_min: float
    """Above this, every halo is drawn."""
    tolerance: float

    @property
    def lmax(self) -> int:
        return int(self.ells[-1])

    def population(self, emission: str = "tsz") -> HaloPopulation:
        """The drawn halos, with their profiles of the tSZ or of the CIB."""
        profiles = self.tsz if emission == "tsz" else self.cib
        return HaloPopulation(
            self.counts, self.ells, profiles, self.masses, self.redshifts, self.angles
        )


def lightcone_from(arrays: Mapping[str, Any]) -> Lightcone:
    return Lightcone(**arrays)


def draw_halos(lightcone: Lightcone, streams: Streams) -> Catalogue:
    parts = list(_halos_by_shell(lightcone, streams))
    kinds = np.concatenate([np.zeros(0, np.intp), *(part.kinds for part in parts)])
    return Catalogue(kinds, np.vstack([np.zeros((0, 2)), *(part.directions for part in parts)]))


def biased_density(biases: Array, field: Array, rms: float) -> Array:
    """n / n̄ with shape (bias, value), where a Gaussian density field has these values.

    It is linear above a threshold and 0 below, with exactly that mean. It has that bias too, up to
    2.3 over the rms. A lognormal would pile dozens of the heaviest clusters onto one peak.
    """
    thresholds, norms = density_thresholds(biases, rms)
    return np.maximum(field / rms - thresholds[:, None], 0) / norms[:, None]


def density_thresholds(biases: Array, rms: float) -> tuple[Array, Array]:
    """In units of the rms: where `biased_density` starts, and how far above that it is 1."""
    above = ndtr(-_THRESHOLDS)
    means = np.exp(-(_THRESHOLDS**2) / 2) / math.sqrt(2 * math.pi) - _THRESHOLDS * above
    # The bias times the rms is above / means.
    inverse = np.maximum(1 / (biases * rms), means[-1] / above[-1])
    thresholds = np.interp(-inverse, -means / above, _THRESHOLDS)
    return thresholds, inverse * ndtr(-thresholds)


def placed_spectrum(density: Array) -> tuple[Array, Healpix]:
    """Of the field on which a shell's halos are placed, with its pixels."""
    linear = support(density[: _PLACED_LMAX + 1])
    pixels = Healpix(healpix.lowest_nside(3 * len(linear) // 2))
    # Halos fill their pixels evenly, which smooths the field once more.
    return linear / pixels.window(len(linear) - 1) ** 2, pixels


def _halos_by_shell(lightcone: Lightcone, streams: Streams) -> Iterator[Catalogue]:
    """A Poisson sample of each kind's `biased_density`."""
    for shell in np.unique(lightcone.shells):
        (kinds,) = np.nonzero(lightcone.shells == shell)
        counts, biases = lightcone.counts[kinds], lightcone.biases[kinds]
        spectrum, pixels = placed_spectrum(lightcone.shell_spectra[shell])
        field = healpix.to_map(gaussian_alm(spectrum, streams(f"shell {shell}")), pixels.nside)
        rms = math.sqrt(modes(len(spectrum) - 1) @ spectrum / (4 * math.pi)) or _LEAST_RMS

        levels = ((field - field.min()) / (np.ptp(field) or 1) * (_LEVELS - 1)).astype(np.uint8)
        sizes = np.bincount(levels)
        heights = np.bincount(levels, field) / np.maximum(sizes, 1)
        density = biased_density(biases, heights, rms)
        rng = streams(f"halos {shell}")
        numbers = rng.poisson(counts[:, None] * density * sizes / pixels.size)
        kind, level = np.divmod(np.repeat(np.arange(numbers.size), numbers.ravel()), len(sizes))
        ranks = (np.cumsum(sizes) - sizes)[level] + rng.integers(sizes[level])
        chosen = np.argsort(levels, kind="stable")[ranks]
        nested = ducc0.healpix.Healpix_Base(pixels.nside, "RING").ring2nest(np.append(chosen, 0))
        yield Catalogue(kinds[kind], points.within_pixels(pixels.nside, nested[:-1], rng))


def emission_alm(
    lightcone: Lightcone, emission: str, streams: Streams, seen: SeenSky | None = None
) -> Array:
    """Of one of `EMISSIONS`. It has no mean, as observed maps have none."""
    row, halos = EMISSIONS.index(emission), draw_halos(lightcone, streams)
    if emission == "radio":
        lots, flux = streams("radio").random((2, len(halos.kinds)))
        is_loud = lots < lightcone.radio_chances[halos.kinds]
        fluxes = halo_occupation.radio_fluxes(lightcone.radio_cut, flux[is_loud])
        alm = points.sum_over_points(fluxes, halos.directions[is_loud], lightcone.lmax)
    else:
        alm = paint(lightcone.population(emission), halos, lightcone.tolerance, seen)
    for shell, window in enumerate(at_every_ell(lightcone.ells, lightcone.smooth[row])):
        density = gaussian_alm(support(lightcone.shell_spectra[shell]), streams(f"shell {shell}"))
        add_filtered(alm, density, window)
    for name, window in zip(EMISSIONS, _shot_noise_factors(lightcone)[row], strict=True):
        add_filtered(alm, gaussian_alm(np.ones_like(window), streams(f"shot noise {name}")), window)
    alm[0] = 0
    return alm


def _shot_noise_factors(lightcone: Lightcone) -> Array:
    """L with L Lᵀ = ``shot_noise``, and shape (emission, emission, ℓ)."""
    spectra = np.moveaxis(lightcone.shot_noise, -1, 0)
    sizes = np.sqrt(np.einsum("laa->la", spectra))
    safe = np.where(sizes > 0, sizes, 1)
    correlation = spectra / safe[:, :, None] / safe[:, None]
    np.einsum("laa->la", correlation)[:] = 1 + 1e-9
    factors = sizes[:, :, None] * np.linalg.cholesky(correlation)
    return at_every_ell(lightcone.ells, np.moveaxis(factors, 0, -1))


def draw_galaxies(lightcone: Lightcone, halos: Catalogue, rng: np.random.Generator) -> Catalogue:
    """Centrals, and then satellites on their halo's NFW profile. Each has its halo's kind."""
    has_central = rng.random(len(halos.kinds)) < lightcone.central_chances[halos.kinds]
    kinds, centres = halos.kinds[has_central], halos.directions[has_central]
    hosts = np.repeat(np.arange(len(kinds)), rng.poisson(lightcone.satellites[kinds]))
    enclosed, height, turn = rng.random((3, len(hosts)))
    enclosed *= halo_occupation.nfw_mass(lightcone.concentrations[kinds[hosts]])
    radii = np.interp(enclosed, halo_occupation.nfw_mass(_NFW_RADII), _NFW_RADII)
    angles = (radii * np.sqrt(1 - height**2) * lightcone.scale_angles[kinds[hosts]])[:, None]
    turn = 2 * math.pi * turn[:, None]
    satellites = points.displaced(centres[hosts], angles * np.cos(turn), angles * np.sin(turn))
    return Catalogue(np.concatenate([kinds, kinds[hosts]]), np.vstack([centres, satellites]))
