"""A deep field and a band: their cost against coberus's, and that of a whole run in pairs."""

import argparse
import contextlib
import json
import statistics
import sys
import tempfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pixell import enmap

import band_case
import nilcps
from coberus_inputs import SMOOTHINGS, write_channel, write_settings
from common import DRIVERS, Cost, in_pairs, job_logs, measure, run_workflow, verdict
from ground_case import cib_sed, load_script
from stages import OVER_NEEDED, judge, report

LARGER_RUNS: dict[str, dict[str, float]] = {
    "model": {"over the plain run": 4, "largest process in GB": 6},
    "run_of_variants": {"over the plain run": 4},
}
CASES = ("map", "band", "variants", "run", *LARGER_RUNS, "growth")
LMAX = {"patch": 6000, "band": 4000}
# ACT's y maps end at the last.
LARGER_LMAX = 8000, 17_000
# Transforms take a time of ℓmax³, and arrays grow as ℓmax².
LIMITING_POWERS = np.array([3, 2, 2, 2])
# A patch's weights may be far smoother than a job must allow for.
SPARE_MEMORY = 3
# A first, small case imports the libraries, and compiles coberus's solver.
WARM_UP_LMAX = 800
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")
CIB = {"dl": 3e-9, "index": 1.2, "pivot": 3000}


def write_patch(folder: Path, inputs: Path, lmax: int) -> dict[str, Any]:
    """The config of ``write_patch.py``, with its maps in CAR."""
    sys.path.append(str(inputs))
    load_script(inputs / "write_patch.py").write_patch(folder, lmax)
    output = {"like": "mask.fits", "splits": True}
    return nilcps.read_config(folder / "config.yaml") | {"output_maps": output}


def write_map_case(folder: Path, inputs: Path, sky: str, lmax: int) -> dict[str, Any]:
    """For the weights and the y map alone. Both codes read the mean of the splits."""
    folder.mkdir()
    with contextlib.chdir(folder):
        if sky == "band":
            config = band_case.write_band(Path(), load_script(inputs / "write_ground.py"), lmax)
        else:
            config = write_patch(Path(), inputs, lmax)
            for name, files in config["data"]["maps"].items():
                mean = 1e-6 * sum(map(enmap.read_map, files)) / len(files)
                enmap.write_map(f"{name}.fits", mean, extra={"BUNIT": "K"})
            config = {key: config[key] for key in config.keys() - {"splits", "bandpowers"}}
            config["data"]["maps"] = {name: f"{name}.fits" for name in config["data"]["maps"]}
            config["output_maps"] = {"like": "mask.fits"}
        Path("native.json").write_text(json.dumps(config))
    return config


def write_for_coberus(folder: Path, config: dict[str, Any], dtype: str) -> None:
    with contextlib.chdir(folder):
        mask = enmap.read_map("mask.fits")
        for channel in config["channels"]:
            taper = band_case.patch_taper(mask) if "mask" in channel else mask
            write_channel(channel["name"], enmap.read_map(f"{channel['name']}.fits"), taper, dtype)
        write_settings(config, config["channels"][0]["name"])


def timed(command: list[Any], folders: list[Path], env: Mapping[str, str] = {}) -> Cost:
    """The CPU time of the last folder, with the peak of the whole process."""
    cost = measure([*command, *folders], folders[-1], ONE_THREAD | dict(env))
    return Cost(cost.wall, float((folders[-1] / "seconds.txt").read_text()), cost.peak_mb)


def native(folders: list[Path]) -> Cost:
    return timed([sys.executable, DRIVERS / "native_y_map.py"], folders)


def error_of(path: Path) -> float:
    """In units of 1e-6, where the mask is 1."""
    names = path.name, "truth_y.fits", "mask.fits"
    y, truth, mask = (enmap.read_map(str(path.with_name(name))) for name in names)
    return float(1e6 * np.std((y - truth)[mask == 1]))


def against_coberus(scratch: Path, options: argparse.Namespace, sky: str) -> None:
    folders = [scratch / "small", scratch / sky]
    sizes = WARM_UP_LMAX, options.lmax or LMAX[sky]
    configs = [
        write_map_case(f, options.inputs, sky, n) for f, n in zip(folders, sizes, strict=True)
    ]
    ours, theirs = [native(folders)], {}
    driver, path = (
        [options.python, DRIVERS / "coberus_map.py"],
        {"PYTHONPATH": str(options.coberus)},
    )
    for dtype in options.precisions:
        for folder, config in zip(folders, configs, strict=True):
            write_for_coberus(folder, config, dtype)
        cost = theirs[dtype] = timed([*driver, json.dumps(SMOOTHINGS["blocks"])], folders, path)
        error = error_of(folders[-1] / "coberus.fits")
        print(f"coberus, {dtype}: {cost.cpu:.1f} CPU s, {cost.peak_mb:.0f} MB, error {error:.3f}")
        ours.append(native(folders))
    seconds, peak = statistics.median(c.cpu for c in ours), max(c.peak_mb for c in ours)
    error = error_of(folders[-1] / "native_tsz.fits")
    print("nilcps:", *(f"{c.cpu:.1f}" for c in ours), f"CPU s, {peak:.0f} MB, error {error:.3f}")
    least = 2 if sky == "patch" else 1
    for dtype, cost in theirs.items():
        ratio = cost.cpu / seconds
        verdict(f"coberus's time in {dtype} / ours", ratio, f"over {least}", ratio > least)
        most = cost.peak_mb if sky == "patch" else 8000
        verdict("our memory in MB", peak, f"at most {most:.0f}", peak <= most)


def with_variants(config: dict[str, Any]) -> dict[str, Any]:
    """Nine more maps, each without a CIB of another index."""
    seds = {f"cib_{n}": cib_sed(1 + n / 10) for n in range(9)}
    maps = {f"no_{y}": {"preserve": "tsz", "deproject": [y]} for y in seds}
    responses = [{"name": name, "sed": sed} for name, sed in seds.items()]
    return config | {"responses": responses, "ilc": config["ilc"] | {"variants": maps}}


def variants(scratch: Path, options: argparse.Namespace) -> None:
    """Of the weights and the maps alone."""
    folders, costs = [scratch / "small", scratch / "patch"], []
    write_map_case(folders[0], options.inputs, "patch", WARM_UP_LMAX)
    config = write_map_case(folders[1], options.inputs, "patch", options.lmax or LMAX["patch"])
    costs.append(native(folders))
    (folders[1] / "native.json").write_text(json.dumps(with_variants(config)))
    costs.append(native(folders))
    for count, cost in zip((1, 10), costs, strict=True):
        print(f"{count} maps: {cost.cpu:.1f} CPU s, {cost.peak_mb:.0f} MB")
    ratio = costs[1].cpu / costs[0].cpu
    verdict("ten maps / one", ratio, "under 4", ratio < 4)


def with_a_model(config: dict[str, Any], inputs: Path) -> dict[str, Any]:
    depths = load_script(inputs / "write_patch.py").CHANNELS.values()
    noisy = [
        channel | {"noise_uk_arcmin": level, "knee_ell": knee, "knee_slope": -3}
        for channel, (_, level, knee) in zip(config["channels"], depths, strict=True)
    ]
    components = [
        {"name": "cmb", "simulate": "cmb"},
        {"name": "tsz", "simulate": "halos"},
        {"name": "cib", "sed": "cib", "simulate": "gaussian", "spectrum": CIB, "unit": "K"},
        {"name": "noise", "simulate": "noise"},
    ]
    return config | {"channels": noisy, "components": components, "terms": {"granularity": "block"}}


def whole_run(folder: Path, options: argparse.Namespace, case: str) -> dict[str, float]:
    config = write_patch(folder, options.inputs, options.lmax or LMAX["patch"])
    read = sum(path.stat().st_size for path in folder.glob("[fm]*.fits"))
    if case != "run":
        config = with_a_model(config, options.inputs) if case == "model" else with_variants(config)
    figures = report(
        folder, *in_pairs(partial(run_workflow, config, folder), config["lmax"]), None, SPARE_MEMORY
    )
    del figures[OVER_NEEDED]
    return figures | {"written over read": 1e9 * figures["GB written"] / read}


def growth(scratch: Path, options: argparse.Namespace) -> None:
    """Of the band's whole run, from half of its ℓmax, and where that leads."""
    script, lmax = load_script(options.inputs / "write_ground.py"), options.lmax or LMAX["band"]
    figures = []
    for size in (lmax // 2, lmax):
        (folder := scratch / str(size)).mkdir()
        config = band_case.write_band(folder, script, size)
        config["bandpowers"] = {"bin_width": size // 20}
        cost, pair = in_pairs(partial(run_workflow, config, folder), size)
        written = report(folder, cost, pair, None, SPARE_MEMORY)["GB written"]
        declared = job_logs(folder)["declared"].max() / 1e3
        figures.append(np.array([cost.cpu / 3600, cost.peak_mb / 1e3, declared, written]))
    powers = np.log2(figures[1] / figures[0])
    print("CPU hours, and GB in a process, declared and written:", *np.round(figures, 3))
    print("They grow as ℓmax to the", powers.round(2))
    for size in LARGER_LMAX:
        measured, limit = (figures[1] * (size / lmax) ** p for p in (powers, LIMITING_POWERS))
        print(f"ℓmax {size}: {measured.round(2)}, or {limit.round(2)} at the limiting powers")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "inputs", type=Path, help="the folder of write_patch.py and write_ground.py"
    )
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--coberus", type=Path, help="a clone, for map and band")
    parser.add_argument("--python", type=Path, help="with coberus's dependencies")
    parser.add_argument("--precisions", nargs="+", default=["f8"], choices=["f8", "f4"])
    parser.add_argument("--lmax", type=int)
    parser.add_argument("--keep", type=Path, help="a new folder to run in, and to leave")
    options = parser.parse_args()
    options.inputs = options.inputs.resolve()
    with tempfile.TemporaryDirectory() as name:
        scratch = (options.keep or Path(name)).resolve()
        scratch.mkdir(exist_ok=True)
        if options.case in ("map", "band"):
            if not (options.coberus and options.python):
                parser.error(f"{options.case} needs --coberus and --python")
            options.coberus, options.python = options.coberus.resolve(), options.python.absolute()
            against_coberus(scratch, options, "band" if options.case == "band" else "patch")
        elif options.case == "variants":
            variants(scratch, options)
        elif options.case == "growth":
            growth(scratch, options)
        else:
            data = whole_run(scratch / "data", options, "run")
            judge(data, {"pairs": 12, "largest process in GB": 3, "written over read": 10})
        if options.case in LARGER_RUNS:
            larger = whole_run(scratch / options.case, options, options.case)
            larger["over the plain run"] = larger["pairs"] / data["pairs"]
            judge(larger, LARGER_RUNS[options.case])


if __name__ == "__main__":
    main()
