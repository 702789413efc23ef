"""The tables of every run, and the comparison with direct propagation."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from nilcps._errors import InputError
from nilcps._files import store
from nilcps._files.csv import read_csv, write_csv
from nilcps._ilc.design import Design
from nilcps._sky.component import SkyComponent
from nilcps._spectra import tables
from nilcps._spectra.budget import error_budget
from nilcps._spectra.closure import Closure, closure, error_scale, map_power
from nilcps._terms.terms import Terms


def spectra(
    preserved: list[str],
    components: list[str],
    f_sky: float | None,
    blocks: list[Path],
    direct: Path,
    ilc: Path,
    terms: Path,
    total: Path,
) -> None:
    table = tables.terms_table(
        preserved, components, store.load_all(blocks, Terms), store.load_arrays(direct)["spectra"]
    )
    summed = tables.total_table(table, store.load_arrays(ilc)["fields"])
    write_csv(terms, tables.with_sky_fraction(table, f_sky))
    write_csv(total, tables.with_sky_fraction(summed, f_sky))


def inputs(
    preserved: list[str],
    components: list[str],
    channels: list[str],
    f_sky: float | None,
    skies: list[Path],
    design: Path,
    table: Path,
) -> None:
    responses = dict(zip(preserved, store.load(design, Design).preserved, strict=True))
    named = dict(zip(components, store.load_all(skies, SkyComponent), strict=True))
    write_csv(
        table, tables.with_sky_fraction(tables.input_table(named, channels, responses), f_sky)
    )


def budget(
    noise: list[str], bin_width: int | None, f_sky: float | None, terms: Path, table: Path
) -> None:
    parts = error_budget(read_csv(terms), noise, bin_width)
    write_csv(table, tables.with_sky_fraction(parts, f_sky))


def compare(tolerance: float, terms: Path, others: list[Path], verdict: Path) -> None:
    """Fail if ``analytic`` misses its check in ``terms`` or any of the ``others``."""
    main = read_csv(terms)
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
