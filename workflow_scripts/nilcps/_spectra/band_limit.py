"""How much the weights' band limit changes the ILC maps."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd

from nilcps._spectra.bins import binned, growing_edges
from nilcps._spectra.tables import tidy
from nilcps._types import Array

_BINS = 12

_log = logging.getLogger(__name__)


def band_limit_table(
    preserved: Sequence[str], ilc: Array, lost: Array, warn_above: float
) -> pd.DataFrame:
    """In ℓ-bins, the rms of what the discarded weights add over the map's, from both spectra."""
    spectra = tidy({"p": preserved}, {"ilc": ilc, "difference": lost})
    table = binned(spectra, ["p"], ["ilc", "difference"], growing_edges(_BINS, lost.shape[-1] - 1))
    table = table.assign(change=np.sqrt(table["difference"] / table["ilc"]).fillna(0))
    if table["change"].max() > warn_above:
        _log.warning(
            "Band-limiting the weights changes an ILC map by up to %.1e of its rms in an ℓ-bin. "
            "Raise weights.lmax or lower weights.tolerance.",
            table["change"].max(),
        )
    return table
