"""Tables of the paper's other forms, beside the terms that they stand in for."""

from pathlib import Path

from nilcps._files import store
from nilcps._files.csv import read_csv, write_csv
from nilcps._spectra.forms import form_table


def table(name: str, summed: list[Path], terms: Path, table: Path) -> None:
    values = [store.load_array(path, "values") for path in summed]
    write_csv(table, form_table(name, values, read_csv(terms)))
