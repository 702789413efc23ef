"""A job's log, and the warnings that it hands on to the jobs that read its outputs."""

import hashlib
import logging
import os
from collections.abc import Iterable
from pathlib import Path

from nilcps._files import store
from nilcps._progress import PROGRESS, QUIET
from nilcps._warnings import Collector, Warnings


def start_logging(path: Path) -> Collector:
    """Everything goes to the job's log, and progress and problems to the terminal too."""
    to_file = logging.FileHandler(path, mode="w", encoding="utf-8")
    to_file.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    collector = Collector()
    to_terminal = logging.StreamHandler()
    to_terminal.setLevel(PROGRESS)
    to_terminal.setFormatter(logging.Formatter(f"nilcps %(levelname)s [{path.stem}] %(message)s"))
    to_terminal.addFilter(
        lambda record: record.levelno != logging.WARNING or collector.is_new(record)
    )
    # The root logger, so that the warnings of other libraries count too.
    logging.getLogger().handlers = [
        to_file,
        *([] if QUIET in os.environ else [to_terminal]),
        collector,
    ]
    logging.getLogger("nilcps").setLevel(logging.INFO)
    logging.captureWarnings(True)
    return collector


def _note_of(path: Path, folder: Path) -> Path:
    return (
        folder / f"{hashlib.sha256(os.path.relpath(path, folder).encode()).hexdigest()[:24]}.json"
    )


def inherited(inputs: Iterable[Path], folder: Path) -> Warnings:
    """The warnings of every job that led to these files, in this run or an earlier one."""
    warnings = Warnings()
    for note in (_note_of(path, folder) for path in inputs):
        if note.is_file():
            warnings.update(store.load_record(note)["warnings"])
    return warnings


def hand_on(warnings: Warnings, outputs: Iterable[Path], folder: Path) -> None:
    for note in (_note_of(path, folder) for path in outputs):
        if warnings.by_kind:
            store.save_record(note, {"warnings": warnings.by_kind})
        else:
            note.unlink(missing_ok=True)
