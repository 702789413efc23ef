"""Monte Carlo errors of tables that are not linear in the simulations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nilcps._types import Array


def with_errors(
    table: pd.DataFrame, columns: Sequence[str], left_out: Sequence[Array]
) -> pd.DataFrame:
    """Add ``*_error`` columns, from ``columns`` with each group of realisations left out."""
    errors = np.sqrt((len(left_out) - 1) * np.var(left_out, axis=0))
    return table.assign(**{f"{name}_error": errors[:, at] for at, name in enumerate(columns)})
