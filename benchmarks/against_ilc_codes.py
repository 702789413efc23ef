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

import nilcps
from common import CORES, DRIVERS, Cost, measure, run_workflow, survey_at, verdict
from nilcps._environment import JOB_ENVIRONMENT

PEAKS_AT_1024 = [0, 50, 120, 250, 450, 700]
NATIVE_RUNS_A_SIDE = 2
# BROOM's kernel is wider than ours and pyilc's at the same tolerance.
BROOM_TOLERANCE = 0.8825
# Every code gets the allocator and the idle threads that the workflow gives its jobs.
THREADS = JOB_ENVIRONMENT | dict.fromkeys(["OMP_NUM_THREADS", "NUMBA_NUM_THREADS"], str(CORES))
# pyilc uses two names that NumPy 2 has dropped.
PYILC = (
    "import numpy, runpy; numpy.trapz, numpy.complex_ = numpy.trapezoid, complex; "
    "runpy.run_module('pyilc.main', run_name='__main__')"
)
PYILC_NAMES = {"rsz": "rSZ", "tsz": "tSZ", "mu": "mu"}


def relative_rms(first: Any, second: Any) -> float:
    return float(np.linalg.norm(first - second) / np.linalg.norm(second))


def write_for_pyilc(config: dict[str, Any], folder: Path) -> str:
    channels, peaks, ilc = config["channels"], config["needlets"]["peaks"], config["ilc"]
    settings = {
        "work_in_healpix": "yes",
        "output_dir": "out/",
        "output_prefix": "",
        "save_weights": "yes",
        "save_as": "fits",
        "ELLMAX": config["lmax"],
        "N_side": config["nside"],
        "taper_width": 0,
        "wavelet_type": "CosineNeedlets",
        "N_scales": len(peaks),
        "ellmin": 0,
        "ellpeaks": peaks[1:],
        "N_freqs": len(channels),
        "freq_map_files": [f"map{at}.fits" for at in range(len(channels))],
        "bandpass_type": "DeltaBandpasses",
        "freqs_delta_ghz": [float(channel["frequency_ghz"]) for channel in channels],
        "beam_type": "Gaussians",
        "beam_FWHM_arcmin": [channel["beam_fwhm_arcmin"] for channel in channels],
        "perform_ILC_at_beam": ilc["beam_fwhm_arcmin"],
        "ILC_preserved_comp": "CMB",
        "N_deproj": len(ilc["deproject"]),
        "ILC_deproj_comps": [PYILC_NAMES[name] for name in ilc["deproject"]],
        "ILC_bias_tol": ilc["bias_tolerance"],
    }
    (folder / "out").mkdir()
    (folder / "pyilc.yml").write_text(json.dumps(settings))
    return "pyilc.yml"


def compare_pyilc_weights(folder: Path) -> None:
    weights, errors = nilcps.Weights.load(folder / "native_weights.npz"), []
    channels = range(len(weights.channels))
    for n in range(len(weights.filters())):
        files = (next(folder.glob(f"out/weightmap_freq{at}_scale{n}_*.fits")) for at in channels)
        theirs = np.array([healpy.read_map(path) for path in files])
        ours = [weights.weight_map("cmb", at, n, healpy.get_nside(theirs)) for at in channels]
        errors.append(relative_rms(ours, 1e-6 * theirs))  # Its ILC map is in µK.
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
    maps = {channel["name"]: f"map{i}.fits" for i, channel in enumerate(config["channels"])}
    case = config | {"components": [], "data": {"maps": maps, "pixel_window": False}}
    case["remove_dipole"] = False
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
    for field, ours in zip(config.get("fields", "T"), np.load(folder / "native.npy"), strict=True):
        error = relative_rms(ours, healpy.read_map(folder / f"broom_{field}.fits"))
        verdict(f"rms difference of the {field} maps", error, "at most 0.01", error <= 0.01)


def write_maps(config: dict[str, Any], folder: Path) -> None:
    """The model in each channel. BROOM removes the monopole and the dipole, so they have none."""
    ilc = nilcps.Ilc.from_config(config)
    for at, sky in enumerate(ilc.channel_maps(ilc.simulate())):
        pixels = healpy.remove_dipole(sky) if sky.ndim == 1 else sky
        healpy.write_map(folder / f"map{at}.fits", pixels, dtype=np.float64, column_units="K_CMB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pyilc", type=Path, help="a clone of jcolinhill/pyilc")
    parser.add_argument("--broom", type=Path, help="a clone of alecarones/broom")
    parser.add_argument("--python", default=sys.executable, help="an interpreter that runs them")
    parser.add_argument("--lmax", type=int, default=1024)
    parser.add_argument("--deproject", nargs="*", default=[], choices=PYILC_NAMES, help="for pyilc")
    options = parser.parse_args()
    lmax = options.lmax
    config = survey_at(lmax, [peak * lmax // 1024 for peak in PEAKS_AT_1024] + [lmax + 1])

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        workflow = run_workflow(config, folder / "workflow")
        print(f"nilcps, whole workflow with two ILC maps: {workflow}", flush=True)

        config["ilc"] |= {"preserve": ["cmb"], "deproject": options.deproject}
        write_maps(config, folder)
        if options.pyilc:
            write_case(config, folder)
            command = [options.python, "-B", "-c", PYILC, write_for_pyilc(config, folder)]
            pyilc, ratio = run_peer("pyilc", options.pyilc, command, folder)
            share = workflow.wall / pyilc.wall
            verdict("pyilc's CPU time / native", ratio, "at least 100", ratio >= 100)
            verdict("workflow's wall time / pyilc's", share, "at most 1/3", share <= 1 / 3)
            compare_pyilc_weights(folder)
            theirs = 1e-6 * healpy.read_map(next(folder.glob("out/needletILCmap_component_*.fits")))
            error = relative_rms(np.load(folder / "native.npy")[0], theirs)
            print(f"rms difference of the ILC maps: {error:.1e}")
        if options.broom:
            against_broom(config, options, folder, speed=6)
            kinds = ("cmb", "dust", "synchrotron", "noise")
            config["components"] = [{"name": kind, "simulate": kind} for kind in kinds]
            config["fields"] = ["E", "B"]
            (folder / "polarised").mkdir()
            write_maps(config, folder / "polarised")
            against_broom(config, options, folder / "polarised", speed=5)


if __name__ == "__main__":
    main()
