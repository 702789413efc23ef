"""Bandpowers, their null tests, the theory and the equivalent r as tidy tables."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from nilcps._layout import Layout
from nilcps._sky.cosmology import cmb_spectrum
from nilcps._spectra.bandpowers import AUTO, CROSS_SPLIT, NULL_TESTS, Measurement, amplitude_weights
from nilcps._spectra.covariance import GaussianCovariance
from nilcps._spectra.largest_scales import largest_scales_correction
from nilcps._spectra.master import ModeCoupling
from nilcps._spectra.tables import BINS, in_bins, tidy
from nilcps._types import Array, IntArray


def bandpower_table(
    measurements: Mapping[str, Measurement], layout: Layout, edges: IntArray
) -> pd.DataFrame:
    names = layout.labels
    rows = [
        in_bins(
            edges,
            {"sky": dataset, "estimator": estimator, "p": names[p], "q": names[q]},
            ell_eff=(edges[:-1] + edges[1:] - 1) / 2,
            power=best.power[at],
            error=best.error[at],
            gaussian_error=best.gaussian_error[at],
            low=best.interval[0, at],
            high=best.interval[1, at],
        ).assign(covariance=best.method)
        for dataset, measurement in measurements.items()
        for estimator, best in measurement.items()
        if estimator in (AUTO, CROSS_SPLIT)
        for at, (p, q) in enumerate(layout.pairs)
    ]
    return pd.concat(rows, ignore_index=True)


def null_table(
    measurements: Mapping[str, Measurement], layout: Layout, edges: IntArray
) -> pd.DataFrame:
    rows = [
        in_bins(edges, {"sky": dataset, "test": test, "p": p}, power=values, error=errors)
        for dataset, measurement in measurements.items()
        for test in measurement
        if test.startswith(NULL_TESTS)
        for p, values, errors in zip(
            layout.labels, measurement[test].power, measurement[test].error, strict=True
        )
    ]
    empty = pd.DataFrame(columns=["sky", "test", "p", *BINS, "power", "error"])
    return pd.concat(rows, ignore_index=True) if rows else empty


def theory_tables(
    spectra: Array, names: Collection[str], coupling: ModeCoupling, layout: Layout
) -> dict[str, pd.DataFrame]:
    """The CMB's spectra in the maps that preserve ``names``: whole, and binned with its scatter."""
    labels, maps = layout.labels, list(layout.maps.values())
    theory = np.array([[cmb_spectrum(spectra, f, g) for _, g in maps] for _, f in maps])
    seen = theory * coupling.beams_at_window[:, None] * coupling.beams_at_window
    whole, binned, covariance = [], [], GaussianCovariance(coupling, None)
    for p, q in layout.pairs:
        if maps[p][0] in names and maps[q][0] in names:
            whole.append(tidy({"p": [labels[p]], "q": [labels[q]]}, {"power": theory[p, q]}))
            exact = largest_scales_correction(coupling, [(p, q)], seen)
            variance = np.diag(
                covariance.of([(p, q)], seen, 0 * seen) + (0 if exact is None else exact)
            )
            values = {"power": coupling.windows[p, q] @ theory[p, q], "error": np.sqrt(variance)}
            binned.append(in_bins(coupling.edges, {"p": labels[p], "q": labels[q]}, **values))
    tables = (pd.concat(rows, ignore_index=True) for rows in (whole, binned))
    return dict(zip(("theory", "theory_bandpowers"), tables, strict=True))


def equivalent_r(
    budget: pd.DataFrame, templates: Mapping[str, Array], covariances: Mapping[str, Array]
) -> tuple[pd.Series, pd.DataFrame]:
    """Each row of a B map over the bandpower of r = 1, and each part's weighted fit to all bins.

    Both mappings are by the map's label. The fit is for the cross-split estimator, if there is one.
    """
    by_row = pd.Series(np.nan, index=budget.index)
    column = CROSS_SPLIT if CROSS_SPLIT in budget else "power"
    fits = []
    keys = ["p", "part", "component"]
    for (p, part, component), rows in budget.groupby(keys, sort=False, dropna=False):
        if (template := templates.get(str(p))) is not None:
            by_row[rows.index] = rows["power"] / np.where(template > 0, template, np.nan)
            weights = amplitude_weights(template, covariances[str(p)])
            sigma = np.sqrt(weights @ covariances[str(p)] @ weights)
            fits.append((p, part, component, weights @ rows[column], sigma))
    return by_row, pd.DataFrame(fits, columns=[*keys, "r", "sigma_r"])
