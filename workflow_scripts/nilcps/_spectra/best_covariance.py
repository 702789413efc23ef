"""The one covariance of a sky's bandpowers that its table, SACC file, figures and tests share."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nilcps._defaults import ONE_SIGMA
from nilcps._layout import Layout
from nilcps._spectra.bandpowers import (
    AUTO,
    CROSS_SPLIT,
    GAUSSIAN,
    Bandpowers,
    MapCorrections,
    Measurement,
    amplitude_weights,
    rows_of,
)
from nilcps._spectra.ensemble_scatter import EnsembleScatter
from nilcps._spectra.jackknife import excess_over, gaussian_draws
from nilcps._spectra.trispectrum import PoissonSum
from nilcps._types import Array, IntArray
from nilcps._warnings import warn

LARGE_SCALES, TRISPECTRUM, JACKKNIFE = "exact large scales", "halo trispectrum", "jackknife"

DRAWS = 10_000
"""So many give the intervals and the PTE of skewed bandpowers."""
# Halos that give a smaller share of every variance leave the bandpowers Gaussian.
_SKEWING_SHARE = 0.05
# An amplitude's error that is this many times the Gaussian one is worth a warning.
_NOT_GAUSSIAN = 1.5


def method_of(*parts: str) -> str:
    """The name of a covariance with these parts. Empty ones are left out."""
    return " + ".join(filter(None, (GAUSSIAN, *parts)))


@dataclass(frozen=True)
class NonGaussian:
    """What the model adds to a Gaussian covariance. Its names are stored keys."""

    trispectrum: Array | None = None
    ensemble: EnsembleScatter | None = None
    maps_of_halos: IntArray | None = None
    """How many of each bandpower's two maps have the halos as their signal. The ensemble treats
    each number apart, or the brightest halo that it drew would widen every error."""

    @property
    def names(self) -> list[str]:
        count = 0 if self.ensemble is None else len(self.ensemble.realisations)
        return [TRISPECTRUM] * (self.trispectrum is not None) + [f"ensemble of {count}"] * (
            count > 0
        )

    def only(self, rows: IntArray) -> "NonGaussian":
        return NonGaussian(
            None if self.trispectrum is None else self.trispectrum[np.ix_(rows, rows)],
            self.ensemble and self.ensemble.only(rows),
            None if self.maps_of_halos is None else self.maps_of_halos[rows],
        )

    def added_to(self, gaussian: Array) -> Array:
        analytic = gaussian if self.trispectrum is None else gaussian + self.trispectrum
        if self.ensemble is None:
            return analytic
        reduction, excess = np.eye(len(analytic)), np.zeros_like(analytic)
        counts = np.zeros(len(analytic)) if self.maps_of_halos is None else self.maps_of_halos
        for count in np.unique(counts):
            rows = np.flatnonzero(counts == count)
            scatter, block = self.ensemble.only(rows), np.ix_(rows, rows)
            excess[block] = scatter.excess()
            # Most ensembles lack the rarest halos, so none may lower the errors of their own map.
            if count < 2:
                reduction[block] = scatter.reduction(analytic[block])
        return reduction @ analytic @ reduction.T + excess


@dataclass(frozen=True)
class BestCovariance:
    """Of one estimator's bandpowers."""

    gaussian: Bandpowers
    corrections: MapCorrections
    halos: PoissonSum | None = None
    non_gaussian: NonGaussian = field(default_factory=NonGaussian)
    of_regions: Array | None = None
    """The jackknife's excess, if another estimator's has shown it."""

    @cached_property
    def without_halos(self) -> Array:
        large_scales = self.corrections.large_scales
        return self.gaussian.covariance + (0 if large_scales is None else large_scales)

    @cached_property
    def _modelled(self) -> Array:
        return self.non_gaussian.added_to(self.without_halos)

    @cached_property
    def jackknife_excess(self) -> Array:
        if self.of_regions is not None:
            return self.of_regions
        excess, regions = np.zeros_like(self._modelled), self.corrections.regions
        if regions is not None:
            block = np.ix_(*2 * [np.flatnonzero(regions.any(axis=0))])
            excess[block] = excess_over(self._modelled[block], regions[:, block[1][0]])
        return excess

    @cached_property
    def covariance(self) -> Array:
        return self._modelled + self.jackknife_excess

    @property
    def method(self) -> str:
        return method_of(
            LARGE_SCALES * (self.corrections.large_scales is not None),
            *self.non_gaussian.names,
            JACKKNIFE * (self.corrections.regions is not None),
        )

    def rows(self, spectrum: int) -> slice:
        return rows_of(spectrum, self.gaussian.power.shape[1])

    def is_skewed(self, spectrum: int) -> bool:
        if (trispectrum := self.non_gaussian.trispectrum) is None:
            return False
        is_large = np.diag(trispectrum) > _SKEWING_SHARE * np.diag(self.covariance)
        return bool(is_large[self.rows(spectrum)].any())

    def draws(self, spectrum: int, rng: np.random.Generator) -> Array:
        """Departures of one spectrum from its mean, with shape (draw, bin).

        Skewed ones take no ensemble: its variance would blur their narrow peak with their tail.
        """
        rows = self.rows(spectrum)
        if self.halos is None or not self.is_skewed(spectrum):
            return gaussian_draws(self.covariance[rows, rows], DRAWS, rng)
        halos = PoissonSum(self.halos.counts, self.halos.powers[:, rows])
        rest = (self.without_halos + self.jackknife_excess)[rows, rows]
        return halos.draws(DRAWS, rng) + gaussian_draws(rest, DRAWS, rng)

    def bandpowers(self) -> Bandpowers:
        gaussian = self.gaussian
        best = Bandpowers(gaussian.power, self.covariance, gaussian.covariance, self.method)
        if not (skewed := list(filter(self.is_skewed, range(len(best.power))))):
            return best
        interval = best.interval
        for spectrum in skewed:
            draws = self.draws(spectrum, np.random.default_rng(0))
            ends = np.quantile(draws, [(1 + ONE_SIGMA) / 2, (1 - ONE_SIGMA) / 2], axis=0)
            interval[:, spectrum] = best.power[spectrum] - ends
        return replace(best, skewed_interval=interval)


def pte_from_draws(chi2: float, dof: float, draws: Array) -> float:
    """Beyond the last of these draws of χ², all that is known is that it is lower."""
    from scipy.special import chdtrc

    return float(np.mean(draws >= chi2)) or min(float(chdtrc(dof, chi2)), 1 / len(draws))


def best_covariances(
    measurement: Measurement,
    corrections: MapCorrections,
    halos: PoissonSum | None = None,
    ensembles: dict[str, EnsembleScatter] | None = None,
    maps_of_halos: IntArray | None = None,
) -> dict[str, BestCovariance]:
    """By estimator. The jackknife is the last one's, and its excess is the signal's in both."""
    by_estimator, excess = {}, None
    trispectrum = None if halos is None else halos.covariance
    for name in (name for name in (CROSS_SPLIT, AUTO) if name in measurement):
        of_model = NonGaussian(trispectrum, (ensembles or {}).get(name), maps_of_halos)
        best = BestCovariance(measurement[name], corrections, halos, of_model, excess)
        by_estimator[name], excess = best, best.jackknife_excess
    return dict(reversed(by_estimator.items()))


def over_gaussian(bandpowers: Bandpowers) -> float:
    """The error of one spectrum's amplitude, in a fit with Gaussian weights, over the Gaussian."""
    if (gaussian := bandpowers.gaussian_covariance) is None:
        return 1.0
    weights = amplitude_weights(bandpowers.power[0], gaussian)
    variance = weights @ gaussian @ weights
    return float(np.sqrt(weights @ bandpowers.covariance @ weights / variance)) if variance else 1.0


def warn_of_bright_clusters(best: Bandpowers, layout: Layout, labels: Collection[str]) -> None:
    """In the maps with these labels, whose errors come from the jackknife."""
    for name, row in zip(layout.labels, layout.autos, strict=True):
        if name in labels and (ratio := over_gaussian(best.of(row))) > _NOT_GAUSSIAN:
            warn(
                "The map %s is not Gaussian: a Gaussian error of its amplitude would be %.1f times "
                "too small. Its errors have the scatter between regions of the sky, which is still "
                "too small where a few clusters dominate. For better ones, give the model "
                "simulated halos, or mask the brightest with bandpowers.mask_clusters.",
                *(name, ratio),
            )
