"""The y map of a ground telescope with a satellite, against coberus's from the same files."""

import argparse
import contextlib
import json
import logging
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import healpy as hp
import numpy as np
from pixell import curvedsky, enmap

import nilcps
from coberus_inputs import SMOOTHINGS, write_channel, write_settings
from common import DRIVERS, measure, verdict
from ground_case import Array, depths, load_script, regions, solved, truth

TAPER_DEG = 3


def write_inputs(config: dict[str, Any], inside: dict[str, Array], cib: Any) -> None:
    """The mean of the splits on the band's pixels."""
    band = enmap.read_map("band.fits")
    for channel in config["channels"]:
        name, files = channel["name"], config["data"]["maps"][channel["name"]]
        if "mask" in channel:
            pixels = 1e-6 * sum(enmap.read_map(file) for file in files) / len(files)
        else:
            mean = np.mean([hp.read_map(file) for file in files], axis=0)
            alm = hp.Rotator(coord="GC").rotate_alm(hp.map2alm(mean, lmax=config["lmax"]))
            pixels = curvedsky.alm2map(alm, enmap.zeros(band.shape, band.wcs))
        depth = inside["patch" if name[0] == "b" else "band"]
        write_channel(name, pixels, np.sin(np.pi / 2 * np.clip(depth / TAPER_DEG, 0, 1)) ** 2)
    write_settings(config, "a090", cib)


def with_unrelated_foregrounds(script: Any) -> None:
    """From now on, the CIB and the radio sources are those of another sky."""
    draw = script.components

    def components() -> Any:
        (sky, clusters), (other, _) = draw(), draw()
        return sky | {"cib": other["cib"], "radio": other["radio"]}, clusters

    script.components = components


def compare(case: str, command: list[Any], clone: Path, cib: dict[str, Any] | None) -> None:
    """In the case's folder. ``cib`` is a response for both codes to deproject."""
    config, band = nilcps.read_config("config.yaml"), enmap.read_map("band.fits")
    if cib is not None:
        config["responses"], config["ilc"]["deproject"] = [{"name": "cib", "sed": cib}], ["cib"]
    _, _, maps = solved(config)
    inside, areas = depths(*np.degrees(band.posmap())[::-1]), band.pixsizemap()
    write_inputs(config, inside, cib)

    def on_the_band(alm: Any) -> Any:
        return curvedsky.alm2map(alm, enmap.zeros(band.shape, band.wcs))

    signal = on_the_band(truth("tsz", config))

    def of_coberus(smoothing: dict[str, Any]) -> Any:
        measure([*command, json.dumps(smoothing), "."], Path.cwd(), {"PYTHONPATH": str(clone)})
        return enmap.read_map("coberus.fits")

    def errors(name: str, y: Any, where: Sequence[str] = ("patch", "band")) -> Array:
        products = (y - signal) ** 2, y * signal, signal**2
        chosen = [regions(inside)[region] for region in where]
        error, cross, power = (
            np.array([np.average(each[at], weights=areas[at]) for at in chosen])
            for each in products
        )
        print(f"  {name}: error [1e-6]", np.round(1e6 * error**0.5, 3), end=", ")
        print("slope on the truth", np.round(cross / power, 2))
        return error**0.5

    print(f"{case}, in the patch and in the rest of the band:")
    ours, theirs = errors("nilcps", on_the_band(maps.alm("tsz"))), []
    for name, smoothing in SMOOTHINGS.items():
        theirs.append(errors(f"coberus, {name}", of_coberus(smoothing)))
    # With one footprint, coberus too averages all its covariances over the same sky.
    # It refuses the Gaussian kernel on so little sky.
    write_inputs(config, inside | {"band": inside["patch"]}, cib)
    errors("coberus on the patch alone, top hat", of_coberus(SMOOTHINGS["top hat"]), ["patch"])
    for region, ratio in zip(regions(inside), ours / np.nanmin(theirs, axis=0), strict=True):
        verdict(
            f"  our error over coberus's least, in the {region}", ratio, "at most 1", ratio <= 1
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("script", type=Path, help="write_ground.py")
    parser.add_argument("--coberus", type=Path, required=True, help="a clone")
    parser.add_argument("--python", type=Path, required=True, help="with coberus's dependencies")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    script, clone = load_script(options.script.resolve()), options.coberus.resolve()
    command = [options.python.absolute(), DRIVERS / "coberus_map.py"]
    cib = {"type": "modified_blackbody", "reference_ghz": 353}
    cib |= {"beta": script.CIB_BETA, "temperature_k": script.CIB_KELVIN}
    for case in ("As it stands", "With the CIB deprojected", "With unrelated foregrounds"):
        if "unrelated" in case:
            with_unrelated_foregrounds(script)
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            script.write_ground(Path(), options.seed)
            compare(case, command, clone, cib if "deprojected" in case else None)


if __name__ == "__main__":
    main()
