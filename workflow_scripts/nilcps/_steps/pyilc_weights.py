"""The backends that run pyilc, or read what it saved."""

import tempfile
from pathlib import Path

from nilcps._config.views import Recipe
from nilcps._files import store
from nilcps._files.atomic import PARTIAL_PREFIX
from nilcps._ilc.design import Design
from nilcps._ilc.weights import WeightLabels, band_limit_maps
from nilcps._setup.pyilc_output import read_weights, select_maps
from nilcps._setup.pyilc_run import run_pyilc
from nilcps._sky.component import SkyComponent
from nilcps._steps.saved_weights import save_solution


def run(
    recipe: Recipe,
    name: str,
    clone: str,
    python: str | None,
    design: Path,
    total: Path,
    folder: Path,
) -> None:
    fields = store.load(total, SkyComponent).fields
    # pyilc reuses whatever it finds in its output folder, so each run gets a new one.
    with tempfile.TemporaryDirectory(prefix=PARTIAL_PREFIX, dir=folder.parent) as scratch:
        saved = run_pyilc(
            recipe, store.load(design, Design), name, fields, Path(clone), python, Path(scratch)
        )
        keep = Path(scratch, "weights")
        keep.mkdir()
        for path in saved:
            path.rename(keep / path.name)
        keep.replace(folder)


def read(
    recipe: Recipe,
    scale: int,
    labels: WeightLabels,
    directories: list[str],
    prefix: str | None,
    suffix: str | None,
    design: Path,
    weights: Path,
    discarded: Path,
) -> None:
    loaded = store.load(design, Design)
    selection = select_maps(recipe, len(loaded.filters), [*map(Path, directories)], prefix, suffix)
    maps = read_weights(selection[scale], recipe, loaded, scale)
    solution = band_limit_maps(
        loaded.filters[scale], maps, loaded.weight_lmax, loaded.weight_tolerance
    )
    save_solution(solution, labels, weights, discarded)
