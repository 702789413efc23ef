"""From the channels and a tracer to the CIB's index."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nilcps._analyses.cib_scan.fit import FittedIndex, IndexScan, fitted_index, scan_index
from nilcps._analyses.cib_scan.settings import CibScanSettings
from nilcps._analyses.cross.tracers import Tracer
from nilcps._config.settings import IlcSettings
from nilcps._errors import InputError
from nilcps._pipeline.ilc import for_dataset, ilc_of
from nilcps._sky.component import channels_of
from nilcps._spectra.shifted_maps import ShiftedMaps
from nilcps._spectra.tables import in_bins
from nilcps._steps.inputs import StoredArrays, StoredComponents
from nilcps._steps.products import Products
from nilcps._types import Dataset
from nilcps._warnings import warn

_UNLIKELY = 1e-3
# An index that is less well known than this is no better than a guess.
_LARGE_ERROR = 0.3
# The model's index may differ from the data's by this, or by so many σ.
_ALIKE, _SIGMAS = 0.1, 3


def scan(components: StoredComponents, tracer: Tracer, settings: CibScanSettings) -> Products:
    result = scan_index(channels_of(components, "T").alm, tracer, settings)
    if not result.dof.any():
        raise InputError(
            f"cib_scan: no bin has the {len(settings.others) + 2} channels that the fit needs on "
            f"enough of the sky of {tracer.name}. Widen the bins, add a channel, or "
            "marginalise less."
        )
    return {"scan": result}


def tables(
    by_sky: list[IndexScan], skies: list[str], tracer: str, limits: list[float], lmax: int
) -> Products:
    """The last of the ``skies`` gives the index that maps deproject."""
    fits = {sky: fitted_index(each, limits, lmax) for sky, each in zip(skies, by_sky, strict=True)}
    rows = [
        in_bins(each.edges, {"sky": sky}, beta=fit.by_bin[0], error=fit.by_bin[1])
        for each, (sky, fit) in zip(by_sky, fits.items(), strict=True)
    ]
    observed = fits[skies[-1]]
    beta, error = observed.by_ell
    _warn_of_a_poor_fit(observed, tracer, limits)
    _warn_of_another_model(fits)
    record: dict[str, Any] = {"tracer": tracer, "deprojected": [min(beta), max(beta)]}
    record["fits"] = {
        sky: {key: getattr(fit, key) for key in ("beta", "error", "pte", "chi2", "dof")}
        for sky, fit in fits.items()
    }
    table = pd.concat(rows, ignore_index=True)
    return {"cib_scan": table, "fitted_index": {"beta": beta, "error": error}, "record": record}


def shifted(
    components: StoredComponents,
    weight_components: StoredComponents,
    fitted_index: StoredArrays,
    settings: IlcSettings,
    weight_dataset: Dataset,
    labels: list[str],
) -> Products:
    """``settings`` have only the T maps that deproject the index, and ``labels`` name those."""
    ilc = ilc_of({"T": settings}, fitted_index["beta"] + fitted_index["error"])
    weights = for_dataset(ilc, weight_dataset).fit(weight_components or components)
    alm = weights.apply(components).propagated.alm
    return {"shifted_maps": ShiftedMaps(np.array(labels), alm)}


def _warn_of_a_poor_fit(fit: FittedIndex, tracer: str, limits: list[float]) -> None:
    from scipy.special import chdtrc

    if fit.beta in limits and fit.error <= _LARGE_ERROR:
        warn(
            "cib_scan: the best index is %g, at an end of the range. Widen cib_scan.beta.", fit.beta
        )
    elif fit.dof > 0 and fit.pte > _UNLIKELY > chdtrc(fit.dof, fit.chi2):
        warn(
            "cib_scan: the tSZ and one CIB do not fit the channels times %s (χ² = %.0f for %d "
            "degrees of freedom), so the index may be off by more than its error. Try "
            "marginalise: [radio] or another temperature_k, and check the gains and the beams.",
            *(tracer, fit.chi2, fit.dof),
        )
    elif fit.error > _LARGE_ERROR:
        warn(
            "cib_scan: %s shows too little of the CIB to give its index (%.2f ± %.2f). Deproject "
            "cib_scan_dbeta too, or use a tracer that follows the CIB more closely.",
            *(tracer, fit.beta, fit.error),
        )


def _warn_of_another_model(fits: Mapping[str, FittedIndex]) -> None:
    if len(fits) < 2 or max(fit.error for fit in fits.values()) > _LARGE_ERROR:
        return
    model, data = fits["model"], fits["data"]
    if abs(model.beta - data.beta) > max(_ALIKE, _SIGMAS * np.hypot(model.error, data.error)):
        warn(
            "cib_scan: the CIB has an index of %.2f in the data and %.2f in the model, so the "
            "model's budget is not the data's. Give the model's CIB that index.",
            *(data.beta, model.beta),
        )
