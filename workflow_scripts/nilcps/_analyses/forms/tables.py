"""Tables of the paper's other forms, beside the terms that they stand in for."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nilcps._spectra.closure import error_scale
from nilcps._spectra.tables import KEYS
from nilcps._terms.terms import TERM_NAMES
from nilcps._types import Array


def form_table(name: str, summed: Sequence[Array], exact: pd.DataFrame) -> pd.DataFrame:
    """``summed`` has one array for each ordered (y, z), and ``exact`` is the table of terms."""
    # From (y z, term, p, q, ℓ) to the table's rows for each term.
    columns = np.transpose(summed, (1, 2, 3, 0, 4)).reshape(len(summed[0]), -1)
    if name == "as_printed":
        # The printed equation has no monopole term.
        result = exact.assign(w_aaw=columns[0], a_waw=columns[1], monopole=0.0)
        result["analytic"] = result[list(TERM_NAMES)].sum(axis=1)
    elif name == "four_point":
        result = exact[[*KEYS, "analytic"]].assign(four_point=columns[0])
    else:
        change = columns.sum(axis=0) - (exact["w_aaw"] + exact["a_waw"]).to_numpy()
        result = exact[[*KEYS, "w_aaw", "a_waw"]].assign(
            w_aaw_binned=columns[0], a_waw_binned=columns[1], error=change / error_scale(exact)
        )
    return result.assign(**exact.filter(["f_sky"]))
