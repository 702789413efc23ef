"""Remove results of an earlier config, which would otherwise pass for current ones."""

from collections.abc import Collection, Iterator
from pathlib import Path

from nilcps._files.atomic import PARTIAL_PREFIX
from nilcps._files.fits import header_value

_OPTIONAL_TABLES = (
    "as_printed", "binned", "cross", "domains", "ensemble", "ensemble_budget", "four_point", "scan",
    "bandpowers", "bandpower_budget", "mask_effect", "null_test", "equivalent_r",
    "deprojections", "ensemble_bandpowers", "ensemble_bandpower_budget",
    "theory", "theory_bandpowers", "terms", "total", "budget", "deprojection_choice",
    "foreground_template", "foreground_share", "foreground_budget",
)  # fmt: skip
_FIGURES = (
    *_OPTIONAL_TABLES,
    "clean_map",
    "foreground_maps",
    "modes",
    "input_maps",
    "propagation",
    "spectra",
    "posterior",
    "left_out",
    "shifts",
    "best_fit",
    "parameter_shifts",
)
_PATTERNS = (
    "closure.json",
    "blocks/*-*.npz",
    "coupling/*-*.npz",
    "tensors/*-*/*-*-*-*.npz",
    "terms/*-*/*-*-*-*.npz",
    "weights/scale_*.npz",
    "weights/data_scale_*.npz",
    "maps/analysis_mask.fits",
    "spectra/bandpowers.fits",
    "spectra/ensemble_covariance.npz",
    *(f"inference/{name}.csv" for name in ("posterior", "calibration", "left_out", "shifts")),
    *(f"inference/samples.{kind}" for kind in ("txt", "paramnames", "ranges")),
    *(
        f"likelihood/{name}.csv"
        for name in ("fit", "covariance", "best_fit", "shifts", "templates")
    ),
    "likelihood/likelihood.npz",
    "likelihood/cobaya.yaml",
)


def _ours(folder: Path) -> Iterator[Path]:
    """Files under the names that the workflow gives. A user's own files are left alone."""
    maps = [
        path
        for sky in ("ilc", "data")
        for path in folder.glob(f"maps/{sky}_*.fits")
        if path.stem == f"{sky}_{header_value(path, 'PRESERVE')}"
    ]
    yield from maps
    for path in folder.glob("maps/foreground_*.fits"):
        yield from [path] * (path.stem == f"foreground_{header_value(path, 'CHANNEL')}")
    for name in ("modes", "modes_T", "modes_E", "modes_B"):
        yield from (one for one in folder.glob(f"maps/{name}.fits") if header_value(one, "MODES"))
    for pattern in _PATTERNS:
        yield from folder.glob(pattern)
    yield from (folder / "spectra" / f"{name}.csv" for name in _OPTIONAL_TABLES)
    for name in (*_FIGURES, *(f"weights_{path.stem.partition('_')[2]}" for path in maps)):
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
