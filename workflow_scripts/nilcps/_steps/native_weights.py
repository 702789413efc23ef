"""The native backend."""

from pathlib import Path

from nilcps._files import store
from nilcps._ilc.design import Design
from nilcps._ilc.native import solve_scale
from nilcps._sky.component import SkyComponent
from nilcps._steps.saved_weights import save_solution


def solve(
    scale: int, channels: list[str], design: Path, total: Path, weights: Path, discarded: Path
) -> None:
    fields = store.load(total, SkyComponent).fields
    solution = solve_scale(store.load(design, Design), scale, fields)
    save_solution(solution, channels, weights, discarded)
