"""Snakemake deletes a job's outputs before it starts. Keep it from files that no run wrote."""

import os
from collections.abc import Collection, Iterable
from itertools import count
from pathlib import Path

from nilcps._errors import InputError
from nilcps._files.written import WrittenFiles, checksum


def check_inputs_stay(outputs: Iterable[str], inputs: Iterable[Path]) -> None:
    written = set(map(os.path.realpath, outputs))
    for path in (path for path in inputs if os.path.realpath(path) in written):
        raise InputError(
            f"output_dir: the config reads {path}, and this run would write over it. Move that "
            "file, or choose another output_dir."
        )


def check_others_stay(record: WrittenFiles, outputs: Collection[str]) -> None:
    known = record.checksums()
    others = [
        output
        for output in outputs
        if os.path.lexists(output) and record.name_of(output) not in known
    ]
    if others:
        more = f" and {len(others) - 1} more" if others[1:] else ""
        raise InputError(
            f"output_dir: this run would write over {others[0]}{more}, which no run wrote. Move "
            f"{'them' if more else 'it'} away, or choose another output_dir."
        )


def set_aside_changed(record: WrittenFiles, outputs: Iterable[str]) -> list[tuple[Path, Path]]:
    """A result that was edited, or saved over, is no longer the run's to replace. Rename it."""
    known, renamed = record.checksums(), []
    for path in map(Path, outputs):
        written = known.get(record.name_of(path))
        if written and path.is_file() and checksum(path) not in written:
            names = (path.with_name(f"{path.name}.bak{number or ''}") for number in count())
            free = next(name for name in names if not os.path.lexists(name))
            renamed.append((path, path.rename(free)))
    return renamed
