"""The backends that run pyilc, or read what it saved."""

import tempfile
from pathlib import Path

from nilcps._config.settings import IlcSettings
from nilcps._files import store
from nilcps._files.atomic import PARTIAL_PREFIX
from nilcps._files.stored_components import load_field
from nilcps._ilc.weights import band_limit_maps
from nilcps._setup.pyilc_output import read_weights, select_maps
from nilcps._setup.pyilc_run import run_pyilc
from nilcps._sky.component import SkyComponent, summed_components
from nilcps._steps.inputs import StoredIlc
from nilcps._steps.weights import save_solution


def channel_maps(components: list[Path], total: Path) -> None:
    store.save(total, summed_components(load_field(path, "T") for path in components))


def run(
    settings: IlcSettings,
    name: str,
    clone: str,
    python: str | None,
    ilc: StoredIlc,
    total: SkyComponent,
    folder: Path,
) -> None:
    # pyilc reuses whatever it finds in its output folder, so each run gets a new one.
    with tempfile.TemporaryDirectory(prefix=PARTIAL_PREFIX, dir=folder.parent) as scratch:
        design, keep = ilc.designs["T"], Path(scratch, "weights")
        saved = run_pyilc(settings, design, name, total.alm, Path(clone), python, Path(scratch))
        keep.mkdir()
        for path in saved:
            path.rename(keep / path.name)
        keep.replace(folder)


def read(
    settings: IlcSettings,
    scale: int,
    directories: list[str],
    prefix: str | None,
    suffix: str | None,
    ilc: StoredIlc,
    weights: Path,
    discarded: Path,
) -> None:
    design = ilc.designs["T"]
    saved = select_maps(settings, len(design.filters), [*map(Path, directories)], prefix, suffix)
    maps = read_weights(saved[scale], settings, design, scale)
    limits = design.weight_lmax, design.weight_tolerance
    save_solution(band_limit_maps(design.filters[scale], maps, *limits), ilc, weights, discarded)
