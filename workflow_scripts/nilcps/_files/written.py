"""The record of the files that runs wrote into an output_dir. Nothing else is ever deleted.

Jobs run side by side, so each keeps a note of its own: first with the names of its outputs, and at
its end with their checksums. The last job of a run merges the notes.
"""

import contextlib
import glob
import hashlib
import os
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from nilcps._errors import InputError
from nilcps._files import store
from nilcps._files.atomic import PARTIAL_PREFIX

Checksums = dict[str, set[str]]
"""By the path within the folder: those that a run may have left the file with."""

_MERGED, _ADOPTED = "finished.json", "adopted.json"
_BLOCK_BYTES = 1 << 20
_TRACES_OF_A_RUN = ("cache/*sky/[TP]/*.npz", "logs/weights/*scale_*.log")
# Where releases without a record put their results.
_UNRECORDED = (
    "closure.json", "report.html", "run.json", "summary.txt", "blocks/*.npz", "coupling/*.npz",
    "figures/*", "inference/*", "likelihood/*", "maps/*.fits", "spectra/*", "tensors/*/*.npz",
    "terms/*/*.npz", "weights/*scale_*.npz",
)  # fmt: skip


def checksum(path: Path) -> str:
    """Of the content, because Snakemake and copying both change a file's time."""
    value = 0
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            value = zlib.crc32(block, value)
        return f"{file.tell()}-{value:08x}"


class WrittenFiles:
    def __init__(self, folder: Path) -> None:
        self.folder, self._notes = folder, folder / "logs" / "written"

    @property
    def exists(self) -> bool:
        return any(self._notes.glob("*.json"))

    def name_of(self, path: Path | str) -> str:
        return os.path.relpath(path, self.folder)

    @contextmanager
    def writing(self, outputs: Iterable[Path]) -> Iterator[None]:
        """Around a job."""
        if not self.exists:
            self._save(_ADOPTED, self._of_an_earlier_release())
        names = sorted(map(self.name_of, outputs))
        note = f"{hashlib.sha256(' '.join(names).encode()).hexdigest()[:24]}.json"
        self._remove_partial_files(self._load(note))
        self._save(note, {name: set() for name in names})
        yield
        if results := [name for name in names if not _is_cached(name)]:
            self._save(note, {name: {checksum(self.folder / name)} for name in results})
        else:
            (self._notes / note).unlink(missing_ok=True)

    def checksums(self) -> Checksums:
        """A file without any may be replaced, as it always was, and is never deleted."""
        if not self.exists:
            return self._of_an_earlier_release()
        return self._at_the_last_finish() | self._since_the_last_finish()

    def rewritten(self) -> list[str]:
        """The results that a later run has replaced, without getting as far as ``run.json``."""
        before, since = self._at_the_last_finish(), self._since_the_last_finish(report=False)
        return sorted(name for name in since if name in before and not since[name] & before[name])

    def clean_up(
        self, current: Collection[Path], inputs: Iterable[Path]
    ) -> tuple[list[str], list[str]]:
        """Delete what earlier runs wrote and this one has not, unless it has changed or is read.

        Returns the names of those files, and of the ones that are left alone.
        """
        known, kept = self.checksums(), {path.resolve() for path in inputs}
        self._remove_partial_files(self._since_the_last_finish())
        others = known.keys() - map(self.name_of, current)
        removed, left = [], []
        for name in sorted(name for name in others if not _is_cached(name)):
            path = self.folder / name
            if not path.is_file():
                del known[name]
            elif known[name] and path.resolve() not in kept and checksum(path) in known[name]:
                self._remove(name)
                removed.append(name)
                del known[name]
            else:
                left.append(name)
        self._save(
            _MERGED, {name: checksums for name, checksums in known.items() if not _is_cached(name)}
        )
        for note in self._notes.glob("*.json"):
            if note.name != _MERGED:
                note.unlink(missing_ok=True)
        return removed, left

    def _at_the_last_finish(self) -> Checksums:
        return self._load(_ADOPTED) | self._load(_MERGED)

    def _since_the_last_finish(self, report: bool = True) -> Checksums:
        """The report's own job ends after it has merged the notes."""
        entries: Checksums = {}
        for note in self._notes.glob("*.json"):
            noted = {} if note.name in (_MERGED, _ADOPTED) else self._load(note.name)
            for name in noted if report or "run.json" not in noted else ():
                entries.setdefault(name, set()).update(noted[name])
        return entries

    def _of_an_earlier_release(self) -> Checksums:
        """Which of a results folder's files its runs wrote is then not known."""
        is_ours = any(any(self.folder.glob(pattern)) for pattern in _TRACES_OF_A_RUN)
        with contextlib.suppress(InputError, AttributeError, TypeError):
            is_ours = is_ours or "preserved" in store.load_record(self.folder / "run.json")
        unrecorded = (
            path for pattern in _UNRECORDED * is_ours for path in self.folder.glob(pattern)
        )
        return {self.name_of(path): set() for path in unrecorded if path.is_file()}

    def _load(self, note: str) -> Checksums:
        path = self._notes / note
        try:
            files = store.load_record(path)["files"] if path.is_file() else {}
        except InputError:  # After a crash. That only costs the clean-up.
            return self._of_an_earlier_release()
        # A record that came with someone's folder must not reach outside it.
        inside = (name for name in files if not {os.sep, os.pardir} & {*Path(name).parts})
        return {name: set(files[name]) for name in inside}

    def _save(self, note: str, files: Checksums) -> None:
        store.save_record(self._notes / note, {"files": {n: sorted(c) for n, c in files.items()}})

    def _remove_partial_files(self, files: Checksums) -> None:
        """What jobs were writing when they were killed."""
        for path in (self.folder / name for name in files if not files[name]):
            for partial in path.parent.glob(f"{PARTIAL_PREFIX}[0-9]*-{glob.escape(path.name)}"):
                partial.unlink(missing_ok=True)

    def _remove(self, name: str) -> None:
        """With the folders that this empties."""
        (self.folder / name).unlink()
        with contextlib.suppress(OSError):
            for parent in Path(name).parents[:-1]:
                (self.folder / parent).rmdir()


def _is_cached(name: str) -> bool:
    return name.startswith(f"cache{os.sep}")
