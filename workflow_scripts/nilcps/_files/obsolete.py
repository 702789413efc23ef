"""Remove results of an earlier config, which would otherwise pass for current ones."""

from collections.abc import Collection, Iterator
from pathlib import Path

from nilcps._files.atomic import PARTIAL_PREFIX
from nilcps._files.fits import header_value

_OPTIONAL_TABLES = (
    "as_printed", "binned", "cross", "domains", "ensemble", "ensemble_budget", "four_point", "scan",
)  # fmt: skip
_FIGURES = (*_OPTIONAL_TABLES, "budget", "input_maps", "propagation", "spectra")
_ARRAYS = (
    "blocks/*-*.npz",
    "coupling/*-*.npz",
    "tensors/*-*/*-*-*-*.npz",
    "terms/*-*/*-*-*-*.npz",
    "weights/scale_*.npz",
)


def _ours(folder: Path) -> Iterator[Path]:
    """Files under the names that the workflow gives. A user's own files are left alone."""
    maps = [
        path
        for path in folder.glob("maps/ilc_*.fits")
        if path.stem == f"ilc_{header_value(path, 'PRESERVE')}"
    ]
    yield from maps
    for pattern in _ARRAYS:
        yield from folder.glob(pattern)
    yield from (folder / "spectra" / f"{name}.csv" for name in _OPTIONAL_TABLES)
    for name in (*_FIGURES, *(path.stem.replace("ilc_", "weights_", 1) for path in maps)):
        yield from (folder / "figures" / f"{name}.{kind}" for kind in ("png", "pdf", "svg"))


def remove_obsolete(folder: Path, current: Collection[Path]) -> list[Path]:
    """Delete our files that are not ``current``, and what killed jobs left. Return the former."""
    obsolete = [path for path in _ours(folder) if path not in current and path.is_file()]
    for path in [*obsolete, *folder.rglob(f"{PARTIAL_PREFIX}*-*.*")]:
        path.unlink(missing_ok=True)
    for parent in {path.parent for path in obsolete}:
        while parent != folder and parent.is_dir() and not any(parent.iterdir()):
            parent.rmdir()
            parent = parent.parent
    return obsolete
