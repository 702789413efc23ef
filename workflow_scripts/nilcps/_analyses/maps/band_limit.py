"""How much the weights' band limit changes the ILC maps."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nilcps._spectra.bins import binned, growing_edges
from nilcps._spectra.tables import tidy
from nilcps._types import Array
from nilcps._warnings import warn

_BINS = 12


def band_limit_table(
    preserved: Sequence[str],
    ilc: Array,
    lost: Array,
    warn_above: float,
    foregrounds: Sequence[str] = (),
) -> pd.DataFrame:
    """In ℓ-bins, the rms of what the discarded weights add over the map's, from both spectra.

    Their rows are the ILC's maps, and then any of GNILC's, which ``foregrounds`` names.
    """
    spectra = tidy({"p": [*preserved, *foregrounds]}, {"ilc": ilc, "difference": lost})
    table = binned(spectra, ["p"], ["ilc", "difference"], growing_edges(_BINS, lost.shape[-1] - 1))
    table = table.assign(change=np.sqrt(table["difference"] / table["ilc"]).fillna(0))
    of_gnilc = table["p"].isin(foregrounds)
    if (change := table["change"][~of_gnilc].max()) > warn_above:
        warn(
            "Band-limiting the weights changes an ILC map by up to %.1e of its rms in an ℓ-bin. "
            "Raise weights.lmax or lower weights.tolerance.",
            change,
        )
    if (change := table["change"][of_gnilc].max()) > warn_above:
        warn(
            "Smoothing GNILC's weights changes a foreground map by up to %.1e of its rms in an "
            "ℓ-bin, where the number of modes changes fast. Raise weights.warn_above if that will "
            "do, or else keep the brightest sky out with mask.",
            change,
        )
    return table
