"""The native weights and the whole workflow against pyilc and BROOM, on the same channel maps."""

import argparse
import json
import statistics
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from common import CORES, Cost, measure, run_workflow, survey_at, verdict
from nilcps._config.load import validate
from nilcps._config.views import Recipe
from nilcps._files import store
from nilcps._files.fits import read_sky
from nilcps._ilc.weights import ScaleWeights
from nilcps._setup.design import design_of
from nilcps._setup.pyilc_output import read_weights, select_maps
from nilcps._setup.pyilc_run import LAUNCHER, write_inputs
from nilcps._sky.component import SkyComponent
from nilcps._sphere import healpix

DRIVERS = Path(__file__).parent / "drivers"
PEAKS_AT_1024 = [0, 50, 120, 250, 450, 700]
NATIVE_RUNS_A_SIDE = 3
THREADS = dict.fromkeys(["OMP_NUM_THREADS", "NUMBA_NUM_THREADS"], str(CORES))


def relative_rms(first: Any, second: Any) -> float:
    return float(np.linalg.norm(first - second) / np.linalg.norm(second))


def compare_pyilc_weights(recipe: Recipe, folder: Path) -> None:
    design = design_of(recipe)
    errors = []
    for n, selected in enumerate(select_maps(recipe, len(design.filters), [folder / "out"])):
        (theirs,) = read_weights(selected, recipe, design, n)
        (fields,) = store.load(folder / f"native_{n}.npz", ScaleWeights).fields
        ours = np.array([healpix.to_map(field, healpix.nside_of(theirs)) for field in fields])
        errors.append(relative_rms(ours, theirs))
    print("rms difference of the weights at each scale:", *(f"{error:.1e}" for error in errors))
    verdict("the largest", max(errors), "at most 1e-3", max(errors) <= 1e-3)


def run_native(folder: Path) -> Cost:
    return measure([sys.executable, DRIVERS / "native_map.py", "case.json"], folder, THREADS)


def run_peer(name: str, clone: Path, command: list[str | Path], folder: Path) -> tuple[Cost, float]:
    """The peer's cost, and its CPU time over the median of native runs before and after it.

    A native run takes seconds, so one alone would measure a passing load on the machine.
    """
    native = [run_native(folder).cpu for _ in range(NATIVE_RUNS_A_SIDE)]
    cost = measure(command, folder, THREADS | {"PYTHONPATH": str(clone.resolve())})
    native += [run_native(folder).cpu for _ in range(NATIVE_RUNS_A_SIDE)]
    print(f"{name}, one map: {cost}")
    print("  native, before and after:", *(f"{seconds:.1f}" for seconds in native), "CPU s")
    return cost, cost.cpu / statistics.median(native)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pyilc", type=Path, help="a clone of jcolinhill/pyilc")
    parser.add_argument("--broom", type=Path, help="a clone of alecarones/broom")
    parser.add_argument("--python", default=sys.executable, help="an interpreter that runs them")
    parser.add_argument("--lmax", type=int, default=1024)
    options = parser.parse_args()
    lmax = options.lmax
    config = survey_at(lmax, [peak * lmax // 1024 for peak in PEAKS_AT_1024] + [lmax + 1])

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        workflow = run_workflow(config, folder / "workflow")
        print(f"nilcps, whole workflow with two ILC maps: {workflow}", flush=True)

        config["ilc"]["preserve"] = ["cmb"]
        recipe = Recipe.of(validate(config), "needlet")
        channels = store.load(folder / "workflow/results/cache/channel_maps.npz", SkyComponent)
        for_pyilc = write_inputs(recipe, design_of(recipe), "cmb", channels.fields, folder)
        maps = {name: f"map{i}.fits" for i, name in enumerate(recipe.instrument.channel_names)}
        case = config | {"components": [{"name": "data", "maps": maps}]}
        (folder / "case.json").write_text(json.dumps(case))

        print(f"nilcps, one map: {run_native(folder)}", flush=True)
        ours = read_sky(folder / "native.fits").values
        if options.pyilc:
            command = [options.python, "-B", "-c", LAUNCHER, for_pyilc]
            pyilc, ratio = run_peer("pyilc", options.pyilc, command, folder)
            share = workflow.wall / pyilc.wall
            verdict("pyilc's CPU time / native", ratio, "at least 30", ratio >= 30)
            verdict("workflow's wall time / pyilc's", share, "at most 1/3", share <= 1 / 3)
            compare_pyilc_weights(recipe, folder)
            theirs = 1e-6 * read_sky(folder / "out/needletILCmap_component_CMB.fits").values
            print(f"rms difference of the ILC maps: {relative_rms(ours, theirs):.1e}")
        if options.broom:
            command = [options.python, "-B", DRIVERS / "broom_map.py", "case.json"]
            _, ratio = run_peer("BROOM", options.broom, command, folder)
            verdict("BROOM's CPU time / native", ratio, "above 1", ratio > 1)
            theirs = read_sky(folder / "broom.fits").values
            print(f"rms difference of the ILC maps: {relative_rms(ours, theirs):.1e}")


if __name__ == "__main__":
    main()
