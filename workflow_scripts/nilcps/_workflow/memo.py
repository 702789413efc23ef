"""The answers of checks that read large files, kept between runs."""

import contextlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from nilcps._config.base import files_in, for_realisation
from nilcps._errors import InputError
from nilcps._files import store
from nilcps._locations import PACKAGE, STATE
from nilcps._setup.metadata import CheckResult
from nilcps._warnings import Warnings, collected
from nilcps._workflow.fingerprints import digest, files_digest
from nilcps._workflow.jobs import as_json


def remembered(
    warnings: Warnings, question: tuple[Any, ...], check: Callable[[], CheckResult]
) -> CheckResult:
    """Run a check once for these settings, files and code, and add its warnings to ``warnings``."""
    files = (Path(str(for_realisation(path, 0))) for path in files_in(question))
    key = digest(as_json(question), files_digest(files), _code_of_checks())
    path, notes = STATE / "checked" / f"{key}.json", None
    with contextlib.suppress(InputError):
        notes = store.load_record(path)
    if notes is None:
        with collected() as collected_warnings:
            notes = check()
        notes["warnings"] = collected_warnings.by_kind
        with contextlib.suppress(OSError):  # That only costs time.
            store.save_record(path, notes)
    warnings.update(notes["warnings"])
    return notes


@cache
def _code_of_checks() -> str:
    """All of the package. Repeating the checks after any edit reruns no job."""
    return files_digest(sorted(PACKAGE.rglob("*.py")))
