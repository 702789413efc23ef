"""A figure that is drawn from tables."""

from importlib import import_module
from pathlib import Path

from nilcps._figures.saving import save_figure
from nilcps._figures.style import Style
from nilcps._steps.products import StoredTable


def from_tables(draw: str, style: Style, tables: list[StoredTable], figure: list[Path]) -> None:
    """``draw`` is the dotted name of the function that draws it."""
    module, _, function = draw.rpartition(".")
    save_figure(getattr(import_module(module), function)(style, *tables), figure, style.dpi)
