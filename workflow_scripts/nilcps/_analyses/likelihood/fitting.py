"""From a likelihood to its best fit, with its tables, its record and its warnings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nilcps._analyses.foregrounds.tables import Template
from nilcps._analyses.inference.neglected_terms import ALL, MASTER_ONLY
from nilcps._analyses.likelihood import assumptions, diagnostics
from nilcps._analyses.likelihood.expectation import Selection
from nilcps._analyses.likelihood.fit import Fit, best_fit
from nilcps._analyses.likelihood.halo_likelihood import HaloLikelihood
from nilcps._analyses.likelihood.halo_theory import HaloModel
from nilcps._analyses.likelihood.model import Likelihood
from nilcps._analyses.likelihood.parameters import amplitude_of
from nilcps._analyses.likelihood.settings import Assumptions, FitSettings
from nilcps._analyses.likelihood.shifts import shift_table
from nilcps._analyses.likelihood.templates import Simulations
from nilcps._analyses.likelihood.theory import Camb
from nilcps._setup.theory import cosmology_of
from nilcps._spectra.windowed_terms import autos_and_rest
from nilcps._types import Array


@dataclass(frozen=True)
class Fitted:
    fit: Fit
    theory: Camb | HaloModel
    tables: dict[str, pd.DataFrame]
    """By the name of their file."""
    record: dict[str, Any]


def theory_for(likelihood: Likelihood, settings: FitSettings) -> Camb | HaloModel:
    if isinstance(likelihood, HaloLikelihood):
        return HaloModel(likelihood.halos, settings.parameters)
    return Camb(
        cosmology_of(settings.cosmology),
        settings.cosmology.r,
        settings.parameters,
        lmax=likelihood.windows.shape[-1] - 1,
        spectra=likelihood.spectra,
    )


def terms_of_residuals(
    by_pair: Sequence[Array], selection: Selection, template: Template | None = None
) -> Array:
    """From the `pair_bandpowers` of some simulations, what `shift_table` takes."""
    settings, index = selection.settings, selection.settings.components.index
    dropped, rows = [index(y) for y in (settings.signal, *settings.replaced)], []
    for pairs in by_pair:
        *residuals, between = np.delete(autos_and_rest(pairs), dropped, axis=0)
        crossed = (sorted((index(settings.signal), index(y))) for y in settings.correlated)
        products = [pairs[y, z] for y, z in crossed]
        rows.append([*residuals, *products, between - sum(products)])
    others = np.reshape(rows, (*np.shape(rows)[:-1], len(selection.layout.pairs), -1))
    if template is not None and template.terms is not None:
        others = np.insert(others, 0, template.terms, axis=1)
    return selection.of(others)


def fitted(
    likelihood: Likelihood,
    settings: FitSettings,
    selection: Selection,
    simulations: Simulations | None,
    terms: Sequence[Array],
    assumed: Assumptions,
    miscalibrated: Sequence[Array],
    template: Template | None = None,
) -> Fitted:
    """``terms`` are the `pair_bandpowers` of a few fiducial simulations.

    ``miscalibrated`` has the bandpowers under each error that was tried.
    """
    theory = theory_for(likelihood, settings)
    fit = best_fit(likelihood, theory, theory.start, settings.priors, theory.ranges)
    diagnostics.warn_of_degeneracies(fit.fisher, fit.best, theory.ranges)
    pte = (
        likelihood.pte(fit, theory(fit.best)) if isinstance(likelihood, HaloLikelihood) else fit.pte
    )
    diagnostics.warn_of_a_bad_fit(fit.chi2, fit.dof, pte)
    shifts = _calibration_shifts(fit, selection, assumed, miscalibrated)
    if simulations is not None and terms:
        diagnostics.warn_of_few_skies(fit.fisher, len(simulations))
        diagnostics.warn_of_wild_skies(fit.fisher, simulations.excess)
        of_terms = shift_table(
            fit.fisher, simulations, terms_of_residuals(terms, selection, template)
        )
        shifts = pd.concat([of_terms, shifts], ignore_index=True)
    if simulations is not None and assumed.unknown_noise:
        noise = [
            simulations.residuals[y].mean(axis=0)
            for y in selection.settings.noise
            if y in simulations.residuals
        ]
        assumptions.warn_of_the_models_noise(fit.fisher, sum(noise, 0 * fit.fisher.model))

    goodness = {"chi2": fit.chi2, "freedom": fit.dof, "probability": pte}
    names, model = list(fit.best), fit.fisher.model
    values = pd.DataFrame(
        {"parameter": names, "best": [*fit.best.values()], "sigma": [*fit.fisher.sigmas.values()]}
    )
    tables = {
        "fit": values.assign(**goodness),
        "covariance": pd.DataFrame(
            {"parameter": names, **dict(zip(names, fit.fisher.covariance, strict=True))}
        ),
        "best_fit": selection.table(
            {},
            power=likelihood.observed,
            error=likelihood.errors(model),
            best_fit=model,
            theory=(model - likelihood.residuals(fit.best)) / (1 + likelihood.bias),
        ).assign(covariance=likelihood.method),
        "shifts": shifts,
    }
    record: dict[str, Any] = goodness | {
        "covariance": likelihood.method,
        "spectra": selection.spectra,
        "ell_min": int(likelihood.edges[0]),
        "ell_max": int(likelihood.edges[-1] - 1),
        "skies": len(simulations) if simulations and terms else 0,
        "held": [name for name in map(amplitude_of, selection.settings.free) if name not in names],
        "calibration": {
            term: assumptions.largest_shift(shifts, term, assumed.channels)
            for term in (assumptions.GAIN, assumptions.BEAM)
        },
        "parameters": [_with_remarks(row, settings, shifts) for row in values.to_dict("records")],
    }
    if isinstance(theory, HaloModel):
        amplitude, slopes = theory.amplitude(fit.best)
        gradient = np.array([slopes.get(name, 0) for name in names])
        sigma = float(np.sqrt(gradient @ fit.fisher.covariance @ gradient))
        record |= {
            "spectra": [f"spectrum of {selection.settings.map}"],
            "amplitude": [amplitude, sigma],
        }
    return Fitted(fit, theory, tables, record)


def _calibration_shifts(
    fit: Fit, selection: Selection, assumed: Assumptions, miscalibrated: Sequence[Array]
) -> pd.DataFrame:
    power = dict(zip(assumed.tried, miscalibrated, strict=True))
    changes = {
        (channel, term): selection.of(shifted - power[dataset, "none", ALL])
        for (dataset, term, channel), shifted in power.items()
    }
    table = assumptions.calibration_table(fit.fisher, changes, assumed.channels)
    beams = assumed.channels if assumed.unknown_beams else []
    assumptions.warn_of_calibration(table, assumed.unknown_gains, beams)
    return table


def _with_remarks(
    row: dict[Any, Any], settings: FitSettings, shifts: pd.DataFrame
) -> dict[str, Any]:
    if row["parameter"] in settings.priors:
        row["prior"] = settings.priors[row["parameter"]]
    of_parameter = shifts[(shifts["parameter"] == row["parameter"]) & (shifts["component"] == ALL)]
    by_term = dict(zip(of_parameter["term"], of_parameter["shift_over_sigma"], strict=True))
    wanted = {"without_templates": ALL, "master_only": MASTER_ONLY}
    return row | {key: by_term[term] for key, term in wanted.items() if term in by_term}
