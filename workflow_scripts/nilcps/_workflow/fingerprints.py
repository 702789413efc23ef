"""Digests of the user's files. Snakemake does not notice one that is replaced by an older one."""

import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

# Larger files are known by size and time, so that starting a run does not read every map.
_LARGEST_HASHED_BYTES = 16_000_000


def digest(*parts: str | bytes) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return hashed.hexdigest()[:16]


def files_digest(paths: Iterable[Path]) -> str:
    return digest(*map(_file_digest, paths))


def _file_digest(path: Path) -> str:
    try:
        status = path.stat()
        if status.st_size > _LARGEST_HASHED_BYTES:
            return f"{status.st_size} {status.st_mtime_ns}"
        return _content_digest(path, status.st_ino, status.st_ctime_ns)
    except OSError:
        return "unreadable"


@cache
def _content_digest(path: Path, *version: int) -> str:
    return digest(path.read_bytes())
