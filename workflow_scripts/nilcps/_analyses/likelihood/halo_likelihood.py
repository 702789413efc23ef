"""The likelihood of a y map's bandpowers, which a few bright clusters skew.

It is an offset lognormal: ln(bandpowers + offset) is Gaussian, with the mean and the covariance
that the Poisson halos give it. So its model is a typical sky, which lies below the mean spectrum.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from nilcps._analyses.likelihood.expectation import Expectation, Selection
from nilcps._analyses.likelihood.fit import Fit, best_fit
from nilcps._analyses.likelihood.halo_theory import HaloModel
from nilcps._analyses.likelihood.log_moments import geometric_mean, log_covariance
from nilcps._analyses.likelihood.model import Likelihood
from nilcps._analyses.likelihood.parameters import Priors
from nilcps._analyses.likelihood.settings import FitSettings, FittedHalos
from nilcps._analyses.likelihood.templates import Simulations
from nilcps._files import store
from nilcps._ilc.weights import FieldWeights
from nilcps._spectra.bandpowers import Measurement
from nilcps._spectra.best_covariance import DRAWS, TRISPECTRUM, pte_from_draws
from nilcps._spectra.jackknife import gaussian_draws
from nilcps._spectra.master import ModeCoupling
from nilcps._spectra.trispectrum import PoissonSum, effective_sky_fraction, node_windows
from nilcps._sphere.harmonics import FULL_SKY
from nilcps._types import Array

if TYPE_CHECKING:
    from nilcps._sky.halo_spectrum import HaloSpectrum

# The covariance is moved to the best fit so many times.
_ROUNDS = 2


@dataclass(frozen=True, kw_only=True)
class HaloLikelihood(Likelihood):
    """It has one spectrum. Its ``covariance`` is that of the logarithms, times ``fiducial``²."""

    halo_model: str
    """The `FittedHalos`, in JSON."""
    f_sky: float
    gaussian_covariance: Array
    """The part of ``covariance`` that is not the halos'."""
    background: Array
    """What lies under the signal in the logarithm: the offset, and the best fit's residuals."""

    @classmethod
    def of(cls, gaussian: Likelihood, halos: FittedHalos, f_sky: float) -> "HaloLikelihood":
        """It has no covariance of the halos until it is `centred`."""
        return cls(
            **vars(replace(gaussian)),
            halo_model=halos.model_dump_json(),
            f_sky=f_sky,
            gaussian_covariance=gaussian.covariance,
            background=gaussian.offset,
        )

    @property
    def halos(self) -> FittedHalos:
        return FittedHalos.model_validate_json(self.halo_model)

    def _sum_and_rest(self, theory: "HaloSpectrum") -> tuple[PoissonSum, Array]:
        """The halos in the kept sky, and all else in the logarithm."""
        halos, rows = theory.halos, self._node_windows(theory.halos.ells)
        # The windows' negative lobes matter only where a halo's own profile has died away.
        powers = np.clip(halos.profiles**2 @ rows.T, 0, None) / (FULL_SKY * self.f_sky)
        rest = (self.binned([theory.smooth]) + self.background)[0]
        return PoissonSum(self.f_sky * halos.counts, powers), rest

    def _node_windows(self, ells: Array) -> Array:
        return (1 + self.bias.T) * node_windows(self.windows[0], ells)

    def signal(self, theory: Any) -> Array:
        halos, rest = self._sum_and_rest(theory)
        positive = np.clip(rest, 0, None)
        return geometric_mean(halos, positive) + rest - positive - self.background

    def centred(self, theory: "HaloSpectrum", point: Mapping[str, float]) -> "HaloLikelihood":
        """With the covariance of this theory, and of the amplitudes at this point."""
        moved = replace(self, background=self.offset + self.residuals(point))
        halos, rest = moved._sum_and_rest(theory)
        of_logs = log_covariance(halos, np.clip(rest, 0, None))
        of_halos = self.fiducial.T * of_logs * self.fiducial
        return replace(moved, covariance=self.gaussian_covariance + of_halos)

    def pulls(self, model: Array) -> Array:
        if not np.all(model + self.offset > 0):
            return np.full(model.size, np.inf)
        return self._of_logs(np.log((self.observed + self.offset) / (model + self.offset))[0])

    def _of_logs(self, logs: Array) -> Array:
        return logs * self.fiducial[0] @ self._whitening + self._centring

    @cached_property
    def _centring(self) -> Array:
        """Gaussian scatter lowers the mean of a logarithm by half its variance."""
        return np.diag(self.gaussian_covariance) / (2 * self.fiducial[0]) @ self._whitening

    def pte(self, fit: Fit, theory: Any) -> float:
        """From skies drawn at the best fit. Their χ² has a longer tail than a Gaussian's."""
        rng, (halos, rest) = np.random.default_rng(0), self._sum_and_rest(theory)
        rest = np.clip(rest, 0, None)
        typical = geometric_mean(halos, rest)
        skies = halos.draws(DRAWS, rng) + halos.counts @ halos.powers + rest
        others = gaussian_draws(self.gaussian_covariance + self.mean_covariance, DRAWS, rng)
        # The halos that are not drawn singly are Gaussian, and so may dip below zero.
        logs = np.log(np.maximum(skies / typical, 1e-3))
        pulls = (logs * self.fiducial[0] + others) @ self._whitening
        return pte_from_draws(fit.chi2, fit.dof, fit.fisher.chi2_after_fitting(pulls, rng))


def at_its_best_fit(
    likelihood: HaloLikelihood, theory: HaloModel, priors: Priors
) -> HaloLikelihood:
    """A covariance at the config's own σ₈ would give errors of that sky, and not of the data."""
    point = theory.start | dict.fromkeys(likelihood.amplitudes, 1.0)
    for _ in range(_ROUNDS):
        likelihood = likelihood.centred(theory(point), point)
        point = best_fit(likelihood, theory, {n: point[n] for n in theory.start}, priors).best
    return likelihood.centred(theory(point), point)


class HaloExpectation:
    """Like an `Expectation`, which gives it its templates, its offset and its Gaussian part."""

    def __init__(
        self,
        selection: Selection,
        simulations: Simulations | None,
        coupling: ModeCoupling,
        options: FitSettings,
    ) -> None:
        assert selection.settings.halos is not None
        self._halos, self._priors = selection.settings.halos, options.priors
        self.theory, self._f_sky = (
            HaloModel(self._halos, options.parameters),
            effective_sky_fraction(coupling),
        )
        spectrum = self.theory(self.theory.start).spectrum[None]
        self._gaussian = Expectation(selection, simulations, coupling, spectrum, None)

    def likelihood(self, observed: Measurement, weights: FieldWeights) -> HaloLikelihood:
        """It takes the halos' scatter at its own best fit, where no ensemble was drawn."""
        gaussian = self._gaussian.likelihood(observed, weights)
        gaussian = replace(gaussian, method=f"{gaussian.method} + {TRISPECTRUM} (lognormal)")
        likelihood = HaloLikelihood.of(gaussian, self._halos, self._f_sky)
        return at_its_best_fit(likelihood, self.theory, self._priors)


def load_likelihood(path: Path) -> Likelihood:
    is_of_halos = store.HALO_MODEL in store.names_in(path)
    return store.load(path, HaloLikelihood if is_of_halos else Likelihood)


StoredLikelihood = Annotated[Likelihood, lambda paths: load_likelihood(paths[0])]
