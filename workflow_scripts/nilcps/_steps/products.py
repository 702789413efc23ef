"""What a step returns, by the names of its rule's outputs, and how that is written."""

from collections.abc import Mapping
from dataclasses import is_dataclass
from pathlib import Path
from typing import Annotated, Any

import pandas as pd

from nilcps._files import store
from nilcps._files.atomic import write_text
from nilcps._files.csv import read_csv, write_csv
from nilcps._jobs.arguments import NamedPaths


def write_products(products: Mapping[str, Any], outputs: NamedPaths) -> None:
    for name, paths in outputs.items():
        if paths:
            each = products[name] if isinstance(products[name], list) else [products[name]]
            for path, content in zip(paths, each, strict=True):
                _write(path, content)


def _write(path: Path, product: Any) -> None:
    if path.suffix == ".csv":
        write_csv(path, product)
    elif path.suffix == ".json":
        store.save_record(path, product)
    elif isinstance(product, str):
        write_text(path, product)
    elif path.suffix != ".npz":
        product.write(path)
    elif is_dataclass(product):
        store.save(path, product)
    elif all(map(is_dataclass, product.values())):
        store.save_groups(path, product)
    else:
        store.save_arrays(path, product)


Products = Annotated[dict[str, Any], write_products]
"""Each is a table, a record, text, a dataclass, or a dictionary of arrays or of dataclasses.

Any other has a method ``write(path)``. An output with several files takes a list.
"""
StoredTable = Annotated[pd.DataFrame, lambda paths: read_csv(paths[0])]
StoredRecord = Annotated[Mapping[str, Any], lambda paths: store.load_record(paths[0])]
