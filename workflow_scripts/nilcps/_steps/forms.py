"""Tables of the paper's other forms, beside the terms that they stand in for."""

from pathlib import Path

import numpy as np

from nilcps._files import store
from nilcps._files.csv import read_csv, write_csv
from nilcps._spectra.closure import error_scale
from nilcps._spectra.tables import KEYS
from nilcps._terms.terms import TERM_NAMES


def table(name: str, summed: list[Path], terms: Path, table: Path) -> None:
    """``summed`` has one file for each ordered (y, z)."""
    exact = read_csv(terms)
    # From (y z, term, p, q, ℓ) to the table's rows for each term.
    stacked = np.array([store.load_arrays(path)["values"] for path in summed])
    columns = stacked.transpose(1, 2, 3, 0, 4).reshape(stacked.shape[1], -1)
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
    write_csv(table, result.assign(**exact.filter(["f_sky"])))
