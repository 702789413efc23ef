"""The tables of every run, and the comparison with direct propagation."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from nilcps._errors import InputError
from nilcps._files import store
from nilcps._files.csv import read_csv, write_csv
from nilcps._files.stored_skies import with_field
from nilcps._layout import Layout
from nilcps._spectra import tables
from nilcps._spectra.budget import BUDGET_COLUMNS, error_budget
from nilcps._spectra.closure import Closure, closure, error_scale, map_power
from nilcps._steps.by_field import load_designs
from nilcps._terms.terms import Terms


def spectra(
    layout: Layout,
    components: list[str],
    f_sky: float | None,
    blocks: list[Path],
    direct: Path,
    terms: Path,
    total: Path,
) -> None:
    spectra = store.load_arrays(direct)
    table = tables.terms_table(
        layout.labels, components, store.load_all(blocks, Terms), spectra["parts"]
    )
    write_csv(terms, tables.with_sky_fraction(table, f_sky))
    write_csv(total, tables.with_sky_fraction(tables.total_table(table, spectra["total"]), f_sky))


def inputs(
    layout: Layout,
    channels: list[str],
    f_sky: float | None,
    skies: list[Path],
    designs: list[Path],
    table: Path,
) -> None:
    rows = {}
    for field, design in load_designs(layout, designs).items():
        responses = dict(zip(layout.preserved[field], design.preserved, strict=True))
        rows[field] = [
            tables.input_rows(
                path.stem,
                store.load_array(path, f"{field}/mixing"),
                store.load_array(path, f"{field}/spectra"),
                channels,
                responses.get(path.stem),
            )
            for path in with_field(skies, field)
        ]
    write_csv(table, tables.with_sky_fraction(tables.input_table(rows), f_sky))


def budget(
    layout: Layout,
    noise: list[str],
    bin_width: int | None,
    f_sky: float | None,
    terms: Path,
    table: Path,
) -> None:
    parts = error_budget(read_csv(terms, BUDGET_COLUMNS), layout.signals, noise, bin_width)
    write_csv(table, tables.with_sky_fraction(parts, f_sky))


def compare(tolerance: float, terms: Path, others: list[Path], verdict: Path) -> None:
    """Fail if ``analytic`` misses its check in ``terms`` or any of the ``others``."""
    main = read_csv(terms, [*tables.KEYS, "analytic", "direct"])
    results = {terms.name: closure(main, error_scale(main))}
    for path in others:
        table = read_csv(path)
        if "map" in table:
            scale = np.sqrt(map_power(main, table, "p") * table["map_power"].to_numpy())
        elif "four_point" in table or "y" not in table:
            scale = error_scale(main, table)
        else:
            scale = error_scale(table)
        results[path.name] = closure(
            table, scale, "four_point" if "four_point" in table else "direct"
        )
    name = max(results, key=lambda name: results[name].error)
    _require(results[name], name, tolerance)
    errors = {name: result.error for name, result in results.items()}
    store.save_record(verdict, asdict(results[name]) | {"tolerance": tolerance, "tables": errors})


def _require(worst: Closure, table: str, tolerance: float) -> None:
    if worst.error > tolerance:
        raise InputError(
            f"closure.tolerance: analytic and direct differ by {worst.error:.2e} at "
            f"{worst.where} in spectra/{table}, above the tolerance of {tolerance:g}. If that is "
            "rounding between very unequal components, raise the tolerance. Otherwise a cached "
            "file is damaged: run again with --forceall."
        )
