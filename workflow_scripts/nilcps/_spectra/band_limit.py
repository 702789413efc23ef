"""How much the weights' band limit changes the ILC maps."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nilcps._spectra.bins import binned, growing_edges
from nilcps._spectra.tables import tidy
from nilcps._sphere.harmonics import lmax_of, power
from nilcps._types import Array

_BINS = 12


def band_limit_table(preserved: Sequence[str], ilc_fields: Array, lost: Array) -> pd.DataFrame:
    """In ℓ-bins, the rms of what the discarded part of the weights adds, over the map's rms."""
    spectra = tidy({"p": preserved}, {"ilc": power(ilc_fields), "difference": power(lost)})
    table = binned(spectra, ["p"], ["ilc", "difference"], growing_edges(_BINS, lmax_of(lost)))
    return table.assign(change=np.sqrt(table["difference"] / table["ilc"]).fillna(0))
