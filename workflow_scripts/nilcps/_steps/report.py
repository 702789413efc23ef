"""The last job of a run: its record, its summary and its HTML page."""

import platform
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from nilcps import __version__
from nilcps._files import store
from nilcps._files.atomic import write_text
from nilcps._files.csv import read_csv
from nilcps._files.written import WrittenFiles, checksum
from nilcps._report.page import render_page
from nilcps._report.sections import ReportSection, summary_lines
from nilcps._warnings import Warnings

_PACKAGES = (
    "astropy", "camb", "colossus", "ducc0", "healpy", "matplotlib", "numpy", "pandas", "pysm3",
    "pywigxjpf", "sacc", "scikit-learn", "scipy", "snakemake",
)  # fmt: skip


def _versions() -> dict[str, str]:
    versions = {"nilcps": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        for distribution in metadata.distributions(name=package):
            versions.setdefault(package, distribution.version)
    return versions


def report(
    description: dict[str, Any],
    sections: list[ReportSection],
    early: dict[str, list[str]],
    inputs: list[str],
    instrument: list[str],
    warnings: Warnings,
    records: list[Path],
    results: list[Path],
    record: Path,
    summary: Path,
    page: Path,
) -> None:
    """``early`` are the warnings of the checks before the first job.

    ``inputs`` are the files that the config names, which the clean-up spares. Those of the
    ``instrument`` get a checksum, because the run's weights are of use only with them.
    """
    warnings.update(early)
    folder = record.parent

    @cache
    def table(name: str) -> pd.DataFrame:
        return read_csv(folder / "spectra" / f"{name}.csv")

    run = description | {"versions": _versions(), "warnings": warnings.lines()}
    run |= {path.stem: store.load_record(path) for path in records}
    run["checksums"] = {name: checksum(Path(name)) for name in instrument}
    for section in sections:
        run |= section.record(run, table)
    current = {*results, record, summary, page}
    run["removed"], run["left_alone"] = WrittenFiles(folder).clean_up(current, map(Path, inputs))

    write_text(page, render_page(run, sections, table, folder / "figures"))
    where = f"Results are in {folder}: open {page.name}, or see spectra/, figures/ and maps/."
    write_text(summary, "\n".join([*summary_lines(run, sections), where]) + "\n")
    store.save_record(record, run)
