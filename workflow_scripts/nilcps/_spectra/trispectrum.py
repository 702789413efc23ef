"""The scatter of bandpowers from Poisson halos: the one-halo trispectrum, and its skewness."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from nilcps._sky.beams import transfer
from nilcps._sky.halo_painting import HaloPopulation, at_every_ell
from nilcps._spectra.covariance import Pairs
from nilcps._spectra.jackknife import gaussian_draws
from nilcps._spectra.master import ModeCoupling
from nilcps._sphere.harmonics import FULL_SKY, modes
from nilcps._types import Array

# In each draw, so many halos that stand out most are drawn one by one. The others are Gaussian.
_SINGLE_HALOS = 300
_NULLING_ROUNDS = 3


def effective_sky_fraction(coupling: ModeCoupling) -> float:
    """⟨w²⟩² / ⟨w⁴⟩. To second order, the window holds that share of the halos, and all alike."""
    return 1.0 if coupling.window is None else coupling.mean_square**2 / coupling.window.mean(4)


def node_windows(windows: Array, ells: Array) -> Array:
    """From a smooth C_ℓ at the multipoles ``ells`` to bandpowers, with shape (…, bin, node)."""
    return windows @ at_every_ell(ells, np.eye(len(ells)))[:, : windows.shape[-1]].T


def left_by_the_ilc(halos: HaloPopulation, filters: Array, kernel_shares: Array) -> Array:
    """How much of the mean weights' response to the tSZ each halo meets: (kind, scale).

    A halo with s times the typical tSZ power of its kernel makes the weights there null it, to
    1 / (1 + s). Such halos then take little part in the typical power, which is iterated.
    """
    in_scales = node_windows(modes(filters.shape[-1] - 1) * filters**2, halos.ells)
    power = np.clip(halos.profiles**2 @ in_scales.T, 0, None)
    left = np.ones_like(power)
    for _ in range(_NULLING_ROUNDS):
        typical = kernel_shares * (halos.counts @ (power * left))
        left = transfer(typical + power, typical)
    return left


@dataclass(frozen=True)
class HalosInMaps:
    counts: Array
    """The expected number of each kind on the whole sky."""
    ells: Array
    profiles: Array
    """Of one halo in each ILC map, without the beam: (p, kind, ``ells``)."""

    @classmethod
    def joined(cls, populations: Sequence["HalosInMaps"]) -> "HalosInMaps":
        counts = np.concatenate([population.counts for population in populations])
        profiles = np.concatenate([population.profiles for population in populations], axis=1)
        return cls(counts, populations[0].ells, profiles)

    def in_bandpowers(self, coupling: ModeCoupling, pairs: Pairs) -> Array:
        """What one halo adds on average, wherever it lies: (kind, pair, bin)."""
        each = (
            self.profiles[p] * self.profiles[q] @ node_windows(coupling.windows[p, q], self.ells).T
            for p, q in pairs
        )
        return np.stack(list(each), axis=1) / FULL_SKY


@dataclass(frozen=True)
class PoissonSum:
    """Bandpowers that are a sum over the halos in the kept sky."""

    counts: Array
    powers: Array
    """What one halo of each kind adds, with shape (kind, bandpower)."""

    @classmethod
    def of(cls, halos: HalosInMaps, coupling: ModeCoupling, pairs: Pairs) -> "PoissonSum":
        f_sky, powers = effective_sky_fraction(coupling), halos.in_bandpowers(coupling, pairs)
        return cls(f_sky * halos.counts, powers.reshape(len(powers), -1) / f_sky)

    @property
    def covariance(self) -> Array:
        """T / (4π f_sky), with T = Σ n y_ℓ² y_ℓ′² / 4π."""
        return (self.powers.T * self.counts) @ self.powers

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Their departures from the mean, with shape (draw, bandpower)."""
        sizes = np.abs(self.powers)
        # A halo stands out in a bin if few others add more there.
        order, rarity = np.argsort(-sizes, axis=0), np.empty_like(sizes)
        np.put_along_axis(rarity, order, np.cumsum(self.counts[order], axis=0), axis=0)
        ranked = np.argsort(rarity.min(axis=1))
        single, rest = np.split(
            ranked, [np.searchsorted(self.counts[ranked].cumsum(), _SINGLE_HALOS)]
        )
        numbers = rng.poisson(self.counts[single] * count)
        kinds = np.repeat(single, numbers)
        places = rng.integers(count, size=len(kinds)), kinds
        catalogues = csr_array((np.ones(len(kinds)), places), (count, len(self.counts)))
        others = PoissonSum(self.counts[rest], self.powers[rest]).covariance
        mean = self.counts[single] @ self.powers[single]
        return catalogues @ self.powers - mean + gaussian_draws(others, count, rng)
