"""What an analysis might leave out: the rows of a table of shifts."""

from collections.abc import Sequence

import numpy as np

from nilcps._terms.terms import TERM_NAMES
from nilcps._types import Array

ALL, BETWEEN, MASTER_ONLY = "all", "between components", "all but MASTER"
SHIFT_COLUMNS = ["parameter", "component", "term", "shift_over_sigma", "error"]


def neglected_terms(components: Sequence[str]) -> dict[tuple[str, str], Array]:
    """What an analysis might ignore, as masks over the axes (component + 1, term)."""
    rows = dict(zip([*components, BETWEEN], np.eye(len(components) + 1), strict=True))
    columns = dict(zip(TERM_NAMES, np.eye(len(TERM_NAMES)), strict=True))
    rows[ALL], columns[ALL] = np.ones(len(rows)), np.ones(len(columns))
    selections = {(y, term): np.outer(rows[y], columns[term]) for y in rows for term in columns}
    del selections[ALL, ALL]
    # The usual treatment keeps each component's own MASTER term, and nothing else.
    selections[ALL, MASTER_ONLY] = 1 - np.outer(1 - rows[BETWEEN], columns[TERM_NAMES[0]])
    return selections
