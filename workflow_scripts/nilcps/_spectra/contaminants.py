"""How much each component moves a measurement that is linear in the ILC map."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nilcps._spectra.bandpowers import amplitude_weights
from nilcps._types import Array
from nilcps._warnings import warn

# A share of the signal means nothing unless the signal is at least this many σ.
DETECTED = 2
_UNLIKELY = 1e-3


def contaminants(
    terms: Mapping[str, pd.DataFrame], signal: str, covariance: Array
) -> list[dict[str, Any]]:
    """For each component but the signal: its shift of the signal's amplitude, and of the worst bin.

    ``terms`` has a row for each bin and a column for each term, by component.
    """
    totals = {name: table.sum(axis=1).to_numpy() for name, table in terms.items()}
    errors = np.sqrt(np.clip(np.diag(covariance), 0, None))
    if not errors.all():
        return []
    weights = amplitude_weights(totals.get(signal, 0 * errors), covariance)
    sigma = np.sqrt(weights @ covariance @ weights)
    has_signal = 0 < DETECTED * sigma < 1
    rows = []
    for name in (name for name in terms if name != signal):
        worst = int(np.argmax(np.abs(totals[name] / errors)))
        shifts = {
            "share": weights @ totals[name],
            "sigmas": weights @ totals[name] / (sigma or 1),
            "aaw_share": weights @ terms[name]["aaw"].to_numpy(),
        }
        rows.append(
            {
                "y": name,
                "worst_at": worst,
                "worst_sigmas": float(totals[name][worst] / errors[worst]),
            }
            | {key: float(value) if has_signal else None for key, value in shifts.items()}
        )
    return rows


def warn_of_no_correlation(key: str, name: str, pte: float) -> None:
    """Of a file that is only taken to belong to the model's sky. ``pte`` is that of no signal."""
    if pte > _UNLIKELY:
        warn(
            "%s: the model shows no correlation with %s. If they are not of one sky, its budget "
            "is chance alone. Give the file that goes with the model's.",
            *(key, name),
        )
