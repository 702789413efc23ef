"""The last job of a run: its record, its summary and its HTML page."""

import platform
from importlib import metadata
from pathlib import Path
from typing import Any

from nilcps import __version__
from nilcps._files import store
from nilcps._files.atomic import write_text
from nilcps._files.csv import read_csv
from nilcps._files.written import WrittenFiles
from nilcps._report.findings import summary_lines
from nilcps._report.page import render_page
from nilcps._spectra.budget import master_error
from nilcps._warnings import Warnings

_PACKAGES = (
    "astropy", "camb", "colossus", "ducc0", "healpy", "matplotlib", "numpy", "pandas", "pysm3",
    "pywigxjpf", "sacc", "scikit-learn", "scipy", "snakemake",
)  # fmt: skip


def _versions() -> dict[str, str]:
    versions = {"nilcps": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        for found in metadata.distributions(name=package):
            versions.setdefault(package, found.version)
    return versions


def report(
    description: dict[str, Any],
    early: dict[str, list[str]],
    inputs: list[str],
    warnings: Warnings,
    closure: list[Path],
    verdicts: list[Path],
    tables: list[Path],
    figures: list[Path],
    products: list[Path],
    record: Path,
    summary: Path,
    page: Path,
) -> None:
    """``early`` are the warnings of the checks before the first job.

    ``inputs`` are the files that the config names, which the clean-up spares.
    """
    warnings.update(early)
    table_of = {path.stem: path for path in tables}
    limits = read_csv(table_of["band_limit"])
    run = description | {
        "versions": _versions(),
        "warnings": warnings.lines(),
        **{path.stem: store.load_record(path) for path in [*closure, *verdicts]},
        "band_limit_change": float(
            limits["change"][limits["p"].isin(description["preserved"])].max()
        ),
    }
    budget = read_csv(table_of["budget"]) if "budget" in table_of else None
    if budget is not None:
        run["master_error"] = master_error(budget)
    if "binned" in table_of:
        run["binning_error"] = float(read_csv(table_of["binned"])["error"].abs().max())
    current = {*closure, *tables, *figures, *products, record, summary, page}
    written = WrittenFiles(record.parent)
    run["removed"], run["left_alone"] = written.clean_up(current, map(Path, inputs))

    pictures = [path for path in figures if path.suffix == ".png"]
    write_text(page, render_page(run, budget, pictures))
    where = (
        f"Results are in {record.parent}: open {page.name}, or see spectra/, figures/ and maps/."
    )
    write_text(summary, "\n".join([*summary_lines(run), where]) + "\n")
    store.save_record(record, run)
