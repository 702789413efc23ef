"""The native weights and the whole workflow against pyilc and BROOM, on the same channel maps."""

import argparse
import json
import statistics
import sys
import tempfile
from pathlib import Path
from typing import Any

import healpy
import numpy as np

from common import CORES, Cost, load_run, measure, run_workflow, survey_at, verdict
from nilcps._analyses.registry import plan_of
from nilcps._config.load import validate
from nilcps._config.settings import IlcSettings
from nilcps._environment import JOB_ENVIRONMENT
from nilcps._files import store
from nilcps._ilc.weights import ScaleWeights
from nilcps._pipeline.simulator import simulator_of
from nilcps._setup.design import design_of
from nilcps._setup.instrument import beams_of
from nilcps._setup.pyilc_output import read_weights, select_maps
from nilcps._setup.pyilc_run import LAUNCHER, write_inputs
from nilcps._sky.component import channels_of, summed_components
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import alm_size, filtered

DRIVERS = Path(__file__).parent / "drivers"
PEAKS_AT_1024 = [0, 50, 120, 250, 450, 700]
NATIVE_RUNS_A_SIDE = 2
# BROOM's kernel is wider than ours and pyilc's at the same tolerance.
BROOM_TOLERANCE = 0.8825
# Every code gets the allocator and the idle threads of the workflow's jobs.
THREADS = JOB_ENVIRONMENT | dict.fromkeys(["OMP_NUM_THREADS", "NUMBA_NUM_THREADS"], str(CORES))


def relative_rms(first: Any, second: Any) -> float:
    return float(np.linalg.norm(first - second) / np.linalg.norm(second))


def compare_pyilc_weights(settings: IlcSettings, folder: Path) -> None:
    design = design_of(settings)
    errors = []
    for n, selected in enumerate(select_maps(settings, len(design.filters), [folder / "out"])):
        (theirs,) = read_weights(selected, settings, design, n)
        (fields,) = store.load(folder / f"native_{n}.npz", ScaleWeights).alm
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


def write_case(config: dict[str, Any], folder: Path, tolerance: float = 1) -> None:
    maps = {one["name"]: f"map{i}.fits" for i, one in enumerate(config["channels"])}
    case = config | {"components": [{"name": "data", "maps": maps}]}
    case["ilc"] = config["ilc"] | {"bias_tolerance": tolerance * config["ilc"]["bias_tolerance"]}
    (folder / "case.json").write_text(json.dumps(case))
    # BROOM reads its own tolerance from here.
    (folder / "broom.json").write_text(json.dumps(case | {"ilc": config["ilc"]}))
    print(f"nilcps, {config.get('fields', 'T')}: {run_native(folder)}", flush=True)


def against_broom(
    config: dict[str, Any], options: argparse.Namespace, folder: Path, speed: float
) -> None:
    write_case(config, folder, BROOM_TOLERANCE)
    command = [options.python, "-B", DRIVERS / "broom_map.py", "broom.json"]
    _, ratio = run_peer("BROOM", options.broom, command, folder)
    verdict("BROOM's CPU time / native", ratio, f"at least {speed}", ratio >= speed)
    for field in config.get("fields", "T"):
        maps = (healpy.read_map(folder / f"{code}_{field}.fits") for code in ("native", "broom"))
        error = relative_rms(*maps)
        verdict(f"rms difference of the {field} maps", error, "at most 0.01", error <= 0.01)


def write_polarised_maps(raw: dict[str, Any], folder: Path) -> None:
    config = validate(raw)
    setup = plan_of(config).setup
    components = simulator_of(setup).draw()
    sky = {field: channels_of(components, field) for field in "EB"}
    for at, to_common in enumerate(beams_of(setup.instruments["P"]).to_common):
        fields = filtered(np.array([sky[field].alm[at] for field in "EB"]), 1 / to_common)
        q, u = healpix.to_map(fields, config.nside)
        healpy.write_map(
            folder / f"map{at}.fits", [0 * q, q, u], dtype=np.float64, column_units="K_CMB"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pyilc", type=Path, help="a clone of jcolinhill/pyilc")
    parser.add_argument("--broom", type=Path, help="a clone of alecarones/broom")
    parser.add_argument("--python", default=sys.executable, help="an interpreter that runs them")
    parser.add_argument("--lmax", type=int, default=1024)
    parser.add_argument("--deproject", nargs="*", default=[], help="responses, for pyilc alone")
    options = parser.parse_args()
    lmax = options.lmax
    config = survey_at(lmax, [peak * lmax // 1024 for peak in PEAKS_AT_1024] + [lmax + 1])

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        workflow = run_workflow(config, folder / "workflow")
        print(f"nilcps, whole workflow with two ILC maps: {workflow}", flush=True)

        config["ilc"] |= {"preserve": ["cmb"], "deproject": options.deproject}
        settings = IlcSettings.from_config(validate(config), "needlet")
        channels = summed_components(load_run(config, folder / "workflow")[0]).alm
        # BROOM removes the monopole and the dipole.
        channels[:, : alm_size(1)] = 0
        for_pyilc = write_inputs(settings, design_of(settings), "cmb", channels, folder)
        if options.pyilc:
            write_case(config, folder)
            command = [options.python, "-B", "-c", LAUNCHER, for_pyilc]
            pyilc, ratio = run_peer("pyilc", options.pyilc, command, folder)
            share = workflow.wall / pyilc.wall
            verdict("pyilc's CPU time / native", ratio, "at least 100", ratio >= 100)
            verdict("workflow's wall time / pyilc's", share, "at most 1/3", share <= 1 / 3)
            compare_pyilc_weights(settings, folder)
            theirs = 1e-6 * healpy.read_map(next(folder.glob("out/needletILCmap_component_*.fits")))
            error = relative_rms(healpy.read_map(folder / "native_T.fits"), theirs)
            print(f"rms difference of the ILC maps: {error:.1e}")
        if options.broom:
            against_broom(config, options, folder, speed=6)
            kinds = ("cmb", "dust", "synchrotron", "noise")
            config["components"] = [{"name": kind, "simulate": kind} for kind in kinds]
            config["fields"] = ["E", "B"]
            (folder / "polarised").mkdir()
            write_polarised_maps(config, folder / "polarised")
            against_broom(config, options, folder / "polarised", speed=5)


if __name__ == "__main__":
    main()
