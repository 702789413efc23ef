"""Digests of what Snakemake does not watch: imported code, and files replaced by older ones."""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from nilcps._locations import PACKAGE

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


@cache
def code_digest(module: str) -> str:
    """Changes when ``module``, or any nilcps module that it imports however deeply, is edited."""
    return files_digest(sorted(source_files(module)))


def source_files(module: str) -> set[Path]:
    found: set[Path] = set()
    waiting = [module]
    while waiting:
        path = PACKAGE.parent.joinpath(*waiting.pop().split(".")).with_suffix(".py")
        if path not in found and path.is_file():
            found.add(path)
            waiting += imports_of(path)
    templates = [path.with_suffix(".html") for path in found]
    return found | {path for path in templates if path.is_file()}


@cache
def imports_of(path: Path) -> list[str]:
    """Every nilcps name that a file imports, at its top or inside a function."""

    def names(node: ast.AST) -> Iterator[str]:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        else:
            for child in ast.iter_child_nodes(node):
                if not isinstance(child, ast.expr):
                    yield from names(child)

    return [name for name in names(ast.parse(path.read_bytes())) if name.startswith("nilcps.")]
