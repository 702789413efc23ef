"""The best covariance of each sky of a run, and the test of the data against the model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from nilcps._analyses.bandpowers.settings import BandpowerSettings
from nilcps._pipeline.weights import Weights
from nilcps._pipeline.workspace import Workspace
from nilcps._setup.halos import halos_in_maps
from nilcps._sky.beams import transfer
from nilcps._spectra.bandpowers import MapCorrections, Measurement, best_estimator, chi_squared
from nilcps._spectra.best_covariance import DRAWS, BestCovariance, best_covariances, pte_from_draws
from nilcps._spectra.ensemble_scatter import FEWEST_REALISATIONS, EnsembleScatter
from nilcps._spectra.jackknife import gaussian_draws, whitening
from nilcps._spectra.trispectrum import HalosInMaps, PoissonSum
from nilcps._types import Array

UNVARYING = "unvarying"

# The mean of more realisations than this scatters too little for its skewness to matter.
_MOST_AVERAGED = 30


def covariances_of(
    measurements: Mapping[str, Measurement],
    corrections: Sequence[MapCorrections],
    weights: Mapping[str, Weights | None],
    ensemble: Mapping[str, Array] | None,
    workspace: Workspace,
    settings: BandpowerSettings,
) -> dict[str, dict[str, BestCovariance]]:
    """By sky and estimator. The model comes first, and its ensemble serves the data too."""
    coupling, layout, result = workspace.coupling, workspace.layout, {}
    is_of_halos = np.isin(layout.labels, settings.maps_of_halos)
    counts = np.repeat(is_of_halos[np.array(layout.pairs)].sum(axis=1), len(coupling.edges) - 1)
    scatters: dict[str, EnsembleScatter] = {}
    for (sky, measured), of_maps in zip(measurements.items(), corrections, strict=True):
        halos = None
        if settings.halos and (of_sky := weights[sky]) is not None:
            shares = settings.kernel_shares[sky]
            populations = halos_in_maps(settings.halos, of_sky.scales, shares, coupling, layout)
            halos = PoissonSum.of(HalosInMaps.joined(populations), coupling, layout.pairs)
        if sky == "model" and ensemble is not None:
            scatters = _scatters(ensemble, measured, best_covariances(measured, of_maps, halos))
        result[sky] = best_covariances(measured, of_maps, halos, scatters, counts)
    return result


def _scatters(
    ensemble: Mapping[str, Array], model: Measurement, analytic: Mapping[str, BestCovariance]
) -> dict[str, EnsembleScatter]:
    """One realisation's Gaussian errors have its chance, so the ensemble's mean replaces them."""
    scatters = {}
    for name, single in analytic.items():
        if len(realisations := ensemble[f"skies_{name}"]) >= FEWEST_REALISATIONS:
            scale = transfer(single.gaussian.error.ravel(), ensemble[f"error_{name}"])
            expected = single.non_gaussian.added_to(scale[:, None] * single.without_halos * scale)
            stays = model[UNVARYING].covariance if UNVARYING in model else 0 * expected
            scatters[name] = EnsembleScatter(realisations, expected, stays)
    return scatters


@dataclass(frozen=True)
class ModelComparison:
    """Of the data's best bandpowers with one realisation of the model, or with the mean of many."""

    data: BestCovariance
    model: BestCovariance
    prediction: Array
    stays: Array
    """The part of the model's covariance that does not average down."""
    realisations: int

    @classmethod
    def of(
        cls,
        data: BestCovariance,
        model: BestCovariance,
        measured: Measurement,
        ensemble: Mapping[str, Array] | None,
    ) -> Self:
        single = model.gaussian.power
        if ensemble is None:
            return cls(data, model, single, 0 * model.covariance, 1)
        each = ensemble[f"skies_{best_estimator(measured)}"]
        stays = 0 * model.covariance
        if UNVARYING in measured:
            stays = measured[UNVARYING].covariance + model.jackknife_excess
        return cls(data, model, each.mean(axis=0).reshape(single.shape), stays, len(each))

    def test(self, spectrum: int) -> tuple[float, int, float | None]:
        """χ², its degrees of freedom, and its PTE if it does not follow the χ² distribution."""
        rows, count = self.data.rows(spectrum), self.realisations
        stays = (1 - 1 / count) * self.stays[rows, rows]
        covariance = self.data.covariance[rows, rows] + self.model.covariance[rows, rows] / count
        difference = self.data.gaussian.power[spectrum] - self.prediction[spectrum]
        chi2, dof = chi_squared(difference, covariance + stays)
        if not (self.data.is_skewed(spectrum) or self.model.is_skewed(spectrum)):
            return chi2, dof, None
        rng, averaged = np.random.default_rng(0), min(count, _MOST_AVERAGED)
        of_model = self.model.draws(spectrum, rng)
        means = sum(rng.permutation(of_model) for _ in range(averaged)) / np.sqrt(averaged * count)
        draws = self.data.draws(spectrum, rng) - means + gaussian_draws(stays, DRAWS, rng)
        whiten = whitening(covariance + stays, 1e-8)[0]
        return chi2, dof, pte_from_draws(chi2, dof, np.sum((draws @ whiten.T) ** 2, axis=1))
