"""A ground telescope with a satellite: the y map's error, and the CMB's bandpowers over many skies.

The skies are made by healpy and pixell alone, by the script that is named.
"""

import argparse
import contextlib
import logging
import tempfile
from pathlib import Path
from types import ModuleType
from typing import Any

import healpy as hp
import numpy as np

import nilcps
from common import verdict
from ground_case import (
    NSIDE,
    Array,
    alone,
    healpix_depths,
    load_script,
    regions,
    solved,
    truth,
    with_stripes,
)


def errors_of_y(config: dict[str, Any], maps: Any) -> dict[str, float]:
    error = hp.alm2map(maps.alm("tsz") - truth("tsz", config), NSIDE)
    return {name: float(error[inside].std()) for name, inside in regions(healpix_depths()).items()}


def write_without_foregrounds(script: Any, folder: Path, seed: int) -> None:
    """The same CMB and noise."""
    responses, script.responses = script.responses, lambda ghz, beta: {"cmb": 1}
    script.write_ground(folder, seed)
    script.responses = responses


def of_true_cmb(config: dict[str, Any], workspace: nilcps.Workspace, weights: Any) -> Array:
    """This sky's own bandpowers under the analysis mask, so that its sample variance cancels."""
    mask = hp.read_map(config["bandpowers"]["mask"])
    plain = nilcps.Workspace(mask, workspace.edges, lmax=config["lmax"], beam=weights.beam())
    return plain.bandpowers(hp.alm2map(truth("cmb", config), NSIDE))


def one_sky(script: ModuleType, seed: int, kx: float, ky: float) -> dict[str, Array]:
    """Bandpowers are of the sky without its foregrounds, through the whole sky's weights."""
    ell, result = np.arange(script.LMAX + 1), dict[str, Array]()
    theory = np.outer([1, 0, 0], 2e-8 / (ell + 5.0) ** 2 * np.exp(-ell / 200) * (ell > 1))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        script.write_ground(Path(), seed)
        write_without_foregrounds(script, Path("clean"), seed)
        plain = nilcps.read_config("config.yaml")
        cases = {"plain": plain} | {
            name: with_stripes(plain, kx, ky, name == "refilled")
            for name in ("refilled", "filtered")
        }
        references = {
            r: errors_of_y(plain, solved(alone(plain, r))[2])[r] for r in ("patch", "band")
        }
        for name, config in cases.items():
            ilc, weights, maps = solved(config)
            errors, workspace = errors_of_y(config, maps), ilc.workspace()
            with contextlib.chdir("clean"):
                clean = weights.apply(nilcps.Ilc.from_config(config).prepare(check=False))
            whole, cmb = (workspace.measure(each)["cross_split"].of(0) for each in (maps, clean))
            result |= {
                f"{name} bias": (cmb.power[0] - of_true_cmb(config, workspace, weights))
                / cmb.error[0],
                f"{name} y": np.array([errors[r] / references[r] for r in references]),
                f"{name} pulls": (cmb.power[0] - workspace.expected(theory, weights)[0])
                / cmb.error[0],
                f"{name} power": whole.power[0],
                f"{name} error": whole.error[0],
            }
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("script", type=Path, help="write_ground.py")
    parser.add_argument("--skies", type=int, default=20)
    parser.add_argument("--kx", type=float, default=8)
    parser.add_argument("--ky", type=float, default=4)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    np.set_printoptions(precision=2, suppress=True)
    script, skies = load_script(options.script.resolve()), []
    for seed in range(options.skies):
        skies.append(one_sky(script, seed, options.kx, options.ky))
        print(seed, skies[-1]["plain y"], skies[-1]["plain pulls"], flush=True)
    results = {key: np.array([sky[key] for sky in skies]) for key in skies[0]}
    for name in ("plain", "refilled", "filtered"):
        pulls, ratios = results[f"{name} pulls"], results[f"{name} y"]
        print(
            f"{name}: y error over that of the patch, and of the band, alone:", ratios.mean(axis=0)
        )
        print(f"  mean pull of each bin {pulls.mean(axis=0)}, of all {pulls.mean():.2f}")
        print("  mean less this sky's own CMB, in σ", results[f"{name} bias"].mean(axis=0))
        print(f"  rms pull of each bin {pulls.std(axis=0)}, of all {pulls.std():.2f}")
        if name == "plain":
            verdict("  largest y error ratio", ratios.max(), "at most 1.05", ratios.max() <= 1.05)
            continue
        shift = np.abs(results[f"{name} power"] - results["plain power"]) / results["plain error"]
        verdict("  largest shift from plain, in σ", shift.max(), "at most 1", shift.max() <= 1)


if __name__ == "__main__":
    main()
