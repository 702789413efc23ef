"""One table from the parts that several jobs made."""

import pandas as pd

from nilcps._steps.products import Products, StoredTable


def gather(parts: list[StoredTable]) -> Products:
    return {"table": pd.concat(parts, ignore_index=True)}
