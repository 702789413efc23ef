"""From the observed bandpowers and the model's simulations to a likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from nilcps._analyses.foregrounds.tables import Template
from nilcps._analyses.likelihood import offsets
from nilcps._analyses.likelihood.model import SPECTRA, Likelihood
from nilcps._analyses.likelihood.settings import LikelihoodSettings
from nilcps._analyses.likelihood.templates import Simulations, error_of_mean
from nilcps._errors import InputError
from nilcps._ilc.weights import FieldWeights
from nilcps._layout import Layout
from nilcps._sky.beams import transfer
from nilcps._sky.cosmology import cmb_spectrum, with_tensors
from nilcps._spectra.bandpower_budget import ComponentBandpowers
from nilcps._spectra.bandpowers import (
    AUTO,
    BandpowerEstimator,
    Measurement,
    best_estimate,
    best_estimator,
)
from nilcps._spectra.best_covariance import LARGE_SCALES, NonGaussian, method_of
from nilcps._spectra.bins import LOWEST_ELL
from nilcps._spectra.covariance import GaussianCovariance
from nilcps._spectra.largest_scales import exact_less_gaussian
from nilcps._spectra.master import ModeCoupling
from nilcps._spectra.mean_weights import mean_weights
from nilcps._spectra.tables import BINS, in_bins
from nilcps._sphere.harmonics import FULL_SKY
from nilcps._types import Array, IntArray

# A template that moves all bandpowers together by fewer σ than this has no amplitude to fit.
_FAINTEST = 1e-3
# The lowest eigenvalue of a correlation matrix that is still inverted.
_LEAST_INDEPENDENT = 1e-6


@dataclass(frozen=True)
class Selection:
    """The spectra of the fitted maps, and the bins, that a likelihood takes of all bandpowers."""

    settings: LikelihoodSettings
    layout: Layout

    @cached_property
    def pairs(self) -> dict[str, tuple[int, int]]:
        """The maps p ≤ q, by the name of their spectrum."""
        maps = enumerate(self.layout.maps.values())
        row_of = {field: at for at, (name, field) in maps if name == self.settings.map}
        return {
            name: (row_of[name[0]], row_of[name[1]]) for name in SPECTRA if {*name} <= row_of.keys()
        }

    @property
    def spectra(self) -> list[str]:
        return list(self.pairs)

    @property
    def edges(self) -> IntArray:
        bins = self.settings.bins
        return np.array(self.settings.edges[bins[0] : bins[-1] + 2])

    def of(self, bandpowers: Array) -> Array:
        """From those that end in the axes (``Layout.pairs``, bin)."""
        rows = [self.layout.pairs.index(pair) for pair in self.pairs.values()]
        return bandpowers[..., rows, :][..., self.settings.bins]

    @property
    def rows(self) -> IntArray:
        """Where its bandpowers lie among all of them."""
        bins = len(self.settings.edges) - 1
        every = np.arange(len(self.layout.pairs) * bins, dtype=np.float64).reshape(-1, bins)
        return self.of(every).ravel().astype(np.intp)

    def simulations(
        self, realisations: Sequence[ComponentBandpowers], template: Template | None = None
    ) -> Simulations | None:
        """A ``template`` from the data stands for the replaced components, and needs none."""
        settings, simulations = self.settings, None
        if realisations:
            parts = [(r.cross_split, r.mask_effect, r.leakage) for r in realisations]
            pairs, mask_effect, leakage = (self.of(np.array(p)) for p in zip(*parts, strict=True))
            names = settings.components, settings.signal, settings.noise, settings.replaced
            simulations = Simulations.of(
                pairs, mask_effect, leakage, self.spectra, *names, settings.correlated
            )
            if settings.halos is not None:
                simulations = simulations.at_typical_signal(settings.products)
        if template is None:
            return simulations
        power = self.of(template.power)
        simulations = simulations or Simulations.without_residuals(self.spectra, power.shape)
        return simulations.with_template(power)

    def table(self, labels: dict[str, object], **bandpowers: Array) -> pd.DataFrame:
        names = self.layout.labels
        rows = (
            in_bins(
                self.edges,
                {"p": names[p], "q": names[q], **labels},
                **{column: values[at] for column, values in bandpowers.items()},
            )
            for at, (p, q) in enumerate(self.pairs.values())
        )
        return pd.concat(rows, ignore_index=True)


def template_table(selection: Selection, simulations: Simulations | None) -> pd.DataFrame:
    """The mean of each part that the likelihood adds to the theory, with its error."""
    if simulations is None:
        return pd.DataFrame(columns=["p", "q", "part", "component", *BINS, "power", "error"])
    noise, signal = selection.settings.noise, selection.settings.signal
    products = selection.settings.products
    parts: dict[tuple[str, str | None], Array] = {
        ("noise" if y in noise else "correlation" if y in products else "residual", y): residual
        for y, residual in simulations.residuals.items()
    }
    parts["ilc_bias", None] = simulations.ilc_bias
    parts["contaminant_cross", None] = simulations.contaminant_cross
    parts["mask_effect", signal], parts["leakage", signal] = (
        simulations.mask_effect,
        simulations.leakage,
    )
    rows = (
        selection.table(
            {"part": part, "component": y}, power=values.mean(axis=0), error=error_of_mean(values)
        )
        for (part, y), values in parts.items()
    )
    return pd.concat(rows, ignore_index=True)


class Expectation:
    """All of a likelihood that the model fixes, before it sees the data.

    The covariance is that of the model's cosmology and foregrounds. The observed sky's own would
    weigh most the bins that are low by chance.
    """

    def __init__(
        self,
        selection: Selection,
        simulations: Simulations | None,
        coupling: ModeCoupling,
        scalar: Array,
        tensor: Array | None,
    ) -> None:
        """The last two are the spectra of the run's cosmology, from TT on, and those of r = 1."""
        settings, length = selection.settings, coupling.beams.shape[-1]
        self._selection, self._coupling = selection, coupling
        self._pairs = [*selection.pairs.values()]
        self._windows = coupling.windows[*np.transpose(self._pairs)][:, settings.bins]
        zero = np.zeros(self._windows.shape[:2])
        self._skies = simulations = simulations or Simulations.without_residuals(
            selection.spectra, zero.shape
        )
        self._means = means = {
            y: residual.mean(axis=0) for y, residual in simulations.residuals.items()
        }
        self._noise = sum((means[y] for y in settings.noise if y in means), zero)

        theory = with_tensors(scalar, tensor, settings.r, length)
        self._theory = np.array([cmb_spectrum(theory, *name) for name in selection.spectra])
        foregrounds = self._smooth_autos(simulations.foregrounds.mean(axis=0))
        self._sky = self._theory + foregrounds
        in_maps = self._in_maps(foregrounds)
        self._of_foregrounds = GaussianCovariance(coupling, None).of(
            self._pairs, in_maps, 0 * in_maps
        )
        monopoles, at_window = None, self._in_maps(self._sky)
        if coupling.window is not None and not coupling.removes_dipole and self._theory[0, 0]:
            monopoles = coupling.beams_at_window[:, 0] * np.sqrt(self._theory[0, 0] / FULL_SKY)
        self._correction = exact_less_gaussian(coupling, self._pairs, at_window, monopoles)

    def likelihood(
        self, observed: Measurement, weights: FieldWeights, shared: NonGaussian | None = None
    ) -> Likelihood:
        """Of a sky with these bandpowers and weights."""
        selection, simulations, spectra = self._selection, self._skies, self._selection.spectra
        data, excess = selection.of(best_estimate(observed).power), simulations.excess.mean(axis=0)
        noise, removed, offset = self._noise, 0 * data, 0 * data
        if (splits := self._coupling.splits) > 1:
            auto, signal = selection.of(observed[AUTO].power), np.matvec(self._windows, self._sky)
            error = selection.of(best_estimate(observed).error)
            noise = removed = offsets.noise_of_splits(auto, data, error, signal, splits, spectra)
            offset = offsets.cross_split_offset(noise, signal, splits)
        smooth_noise = self._smooth_autos(noise)
        covariance, method = self._covariance(smooth_noise, weights, shared or NonGaussian())
        fiducial = np.matvec(self._windows, self._sky + smooth_noise) - removed

        must_have_power = np.array(
            [data, np.matvec(self._windows, self._theory) + excess, fiducial]
        )
        errors = np.sqrt(np.diag(covariance)).reshape(data.shape)
        offset += offsets.mask_offset(covariance, spectra)
        offset += offsets.lift(must_have_power + offset, errors, spectra)
        bias = simulations.bias()
        if selection.settings.gain_sigmas:
            covariance = covariance + self._of_gains(weights)
        without_amplitudes = Likelihood(
            spectra=spectra,
            edges=selection.edges,
            observed=data,
            windows=self._windows,
            bias=bias,
            fixed=excess - bias * simulations.whole_signal.mean(axis=0),
            components=[],
            templates=np.zeros((0, *data.shape)),
            offset=offset,
            fiducial=fiducial + offset,
            covariance=covariance,
            mean_covariance=simulations.mean_covariance(),
            method=method,
        )
        free = {y: self._means[y] for y in selection.settings.free}
        return _with_amplitudes(without_amplitudes, free)

    def _of_gains(self, weights: FieldWeights) -> Array:
        """The covariance that marginalises over each channel's gain, to first order.

        It is the theory's. That of the observed bandpowers would pull the fit low.
        """
        selection, window = self._selection, self._coupling.window
        shares = {
            f: mean_weights(weights[f], window)[names.index(selection.settings.map)]
            for f, names in selection.layout.preserved.items()
            if selection.settings.map in names
        }
        changes = np.stack(
            [shares[f] + shares[g] for f, g in map(tuple, selection.spectra)], axis=1
        )
        modes = np.matvec(self._windows, changes * self._theory).reshape(len(changes), -1)
        return (modes.T * np.square(selection.settings.gain_sigmas)) @ modes

    def _smooth_autos(self, bandpowers: Array) -> Array:
        """C_ℓ that run through the positive bandpowers of the auto-spectra, as power laws."""
        edges, result = self._selection.edges, np.zeros_like(self._theory)
        centres = np.log((edges[:-1] + edges[1:] - 1) / 2)
        ell = np.log(np.arange(LOWEST_ELL, result.shape[-1]))
        for (p, q), values, spectrum in zip(self._pairs, bandpowers, result, strict=True):
            if p == q and (kept := values > 0).any():
                spectrum[LOWEST_ELL:] = np.exp(np.interp(ell, centres[kept], np.log(values[kept])))
        return result

    def _in_maps(self, spectra: Array) -> Array:
        """From the selected spectra without a beam, those (p, q, ℓ) that enter the window.

        A monopole is a mean, and no fluctuation.
        """
        beams = self._coupling.beams_at_window
        (p, q), result = np.transpose(self._pairs), np.zeros((len(beams), *beams.shape))
        result[p, q] = result[q, p] = spectra * beams[p] * beams[q]
        result[..., 0] = 0
        return result

    def _covariance(
        self, noise: Array, weights: FieldWeights, shared: NonGaussian
    ) -> tuple[Array, str]:
        """With its name. It is that of the bandpowers' table, for the fiducial spectra."""
        selection = self._selection
        estimator = BandpowerEstimator(self._coupling, weights, selection.layout)
        by_estimator = estimator.covariances(
            self._pairs, self._in_maps(self._sky), self._in_maps(noise)
        )
        whole = by_estimator[best_estimator(by_estimator)]
        whole = whole if self._correction is None else whole + self._correction
        rows = np.arange(len(whole)).reshape(len(self._pairs), -1)[:, selection.settings.bins]
        kept = np.ix_(rows.ravel(), rows.ravel())
        errors = np.sqrt(np.abs(np.diag(whole[kept])))
        covariance = shared.only(selection.rows).added_to(whole[kept])
        known = self._of_foregrounds[kept] + covariance - whole[kept]
        covariance = covariance + self._skies.beyond_gaussian(known, errors)
        if (
            np.linalg.eigvalsh(transfer(np.outer(errors, errors), covariance))[0]
            < _LEAST_INDEPENDENT
        ):
            raise InputError(
                "bandpowers: under these masks the bins are too nearly copies of each other for a "
                "likelihood. Widen them, or leave some out with likelihood.lmin and lmax."
            )
        return covariance, method_of(LARGE_SCALES * (self._correction is not None), *shared.names)


def _with_amplitudes(likelihood: Likelihood, templates: dict[str, Array]) -> Likelihood:
    model = likelihood.fiducial - likelihood.offset
    seen = {
        name: template
        for name, template in templates.items()
        if np.linalg.norm(likelihood.expected_pulls(model, template)) > _FAINTEST
    }
    stacked = np.reshape([*seen.values()], (-1, *model.shape))
    return replace(
        likelihood, components=[*seen], templates=stacked, fixed=likelihood.fixed - stacked.sum(0)
    )
