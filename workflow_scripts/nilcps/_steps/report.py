"""The last job of a run: its record, its summary and its HTML page."""

import logging
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

from nilcps import __version__
from nilcps._files import store
from nilcps._files.atomic import write_text
from nilcps._files.csv import read_csv
from nilcps._files.obsolete import remove_obsolete
from nilcps._report.findings import findings
from nilcps._report.page import render_page
from nilcps._spectra.budget import master_error

_PACKAGES = (
    "astropy", "camb", "colossus", "ducc0", "healpy", "matplotlib", "numpy", "pandas", "pysm3",
    "pywigxjpf", "scipy", "snakemake",
)  # fmt: skip

_log = logging.getLogger(__name__)


def _versions() -> dict[str, str]:
    versions = {"nilcps": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        for found in metadata.distributions(name=package):
            versions.setdefault(package, found.version)
    return versions


def report(
    description: dict[str, Any],
    verdict: Path,
    tables: list[Path],
    figures: list[Path],
    products: list[Path],
    record: Path,
    summary: Path,
    page: Path,
) -> None:
    table_of = {path.stem: path for path in tables}
    budget = read_csv(table_of["budget"])
    run = description | {
        "versions": _versions(),
        "closure": store.load_record(verdict),
        "master_error": master_error(budget),
        "band_limit_change": float(read_csv(table_of["band_limit"])["change"].max()),
    }
    if "binned" in table_of:
        run["binning_error"] = float(read_csv(table_of["binned"])["error"].abs().max())
    for path in remove_obsolete(record.parent, {*tables, *figures, *products}):
        _log.info("removed %s, which the config no longer asks for", path)

    lines = findings(run)
    pictures = [path for path in figures if path.suffix == ".png"]
    write_text(page, render_page(run, lines, budget, pictures))
    where = (
        f"Results are in {record.parent}: open {page.name}, or see spectra/, figures/ and maps/."
    )
    write_text(summary, "\n".join([*lines, where]) + "\n")
    store.save_record(record, run)
