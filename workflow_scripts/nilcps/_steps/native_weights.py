"""The native backend."""

from pathlib import Path

from nilcps._files import store
from nilcps._files.stored_skies import load_sky
from nilcps._ilc.design import Design
from nilcps._ilc.native import solve_scale
from nilcps._ilc.weights import WeightLabels
from nilcps._sky.component import total_sky
from nilcps._sphere.harmonics import support
from nilcps._steps.saved_weights import save_solution


def solve(
    field: str,
    scale: int,
    is_data: bool,
    labels: WeightLabels,
    design: Path,
    skies: list[Path],
    weights: Path,
    discarded: Path,
) -> None:
    loaded = store.load(design, Design).for_sky(is_data)
    lmax = len(support(loaded.filters[scale])) - 1
    components = (load_sky(path, field, lmax, loaded.needs_splits) for path in skies)
    save_solution(solve_scale(loaded, scale, total_sky(components)), labels, weights, discarded)
