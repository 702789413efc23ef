"""Cross-bandpowers against NaMaster's, and a fit of the SACC file by CCL."""

import argparse
import json
import logging
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import healpy as hp
import numpy as np

import nilcps
from common import DRIVERS, run_workflow, verdict
from tracer_skies import TSZ, TracerSky, gaussian

PRESSURE = 0.4
"""b⟨bP⟩ of the sky that CCL fits, in meV / cm³."""


def differences(sky: TracerSky, python: str, folder: Path) -> dict[str, float]:
    """The largest of each tracer in σ, and that of the windows over their peak."""
    tracers = sky.tracers
    tracers[-1]["mask"] = sky.masks["galaxies"]
    result = nilcps.analyse(sky.config() | {"cross_maps": tracers})
    in_mask = (
        sky.masks["galaxies"][hp.ang2pix(sky.nside, *sky["clusters"].to_numpy().T, lonlat=True)] > 0
    )
    np.savez(
        folder / "case.npz",
        edges=sky.edges,
        beam=hp.gauss_beam(np.radians(sky.fwhm_arcmin / 60), sky.lmax),
        mask_lmax=3 * sky.nside - 1,
        y=result.ilc_map("tsz"),
        mask=sky.masks["analysis"],
        **{name: sky[name] for name in ("galaxies", "shear")},
        **{f"{tracer['name']}_mask": tracer["mask"] for tracer in tracers},
        clusters=sky["clusters"].to_numpy()[in_mask],
    )
    subprocess.run(
        [python, DRIVERS / "namaster_cross.py", "case.npz", "answer.npz"], cwd=folder, check=True
    )
    theirs, table = np.load(folder / "answer.npz"), result.table("cross_bandpowers")
    largest = {}
    for name, rows in table.query("p == 'tsz'").groupby("map"):
        largest[str(name)] = np.abs(
            (rows["power"] - theirs[name][0]) / rows["gaussian_error"]
        ).max()
        windows = theirs[f"{name}_windows"]
        largest[f"{name}, windows"] = (
            np.abs(result.cross_windows()[rows.index] - windows).max() / windows.max()
        )
    nulls = result.table("cross_null_test").query("p == 'tsz' and test == 'shear_b'")
    return largest | {
        "shear's B": np.abs((nulls["power"] - theirs["shear"][1]) / nulls["error"]).max()
    }


def fitted_pressure(python: str, folder: Path, nside: int) -> tuple[float, float]:
    """healpy draws y and galaxies with CCL's spectrum. CCL then reads nothing but the SACC file."""
    sky, rng, driver = TracerSky(0, nside), np.random.default_rng(1), DRIVERS / "ccl_fit.py"
    redshifts, ell = np.linspace(0, 1, 101), np.arange(sky.lmax + 1)
    counts = np.exp(-((redshifts - 0.4) ** 2) / 0.02)
    question = json.dumps([redshifts.tolist(), counts.tolist(), ell.tolist()])
    cross = PRESSURE * np.array(json.loads(subprocess.check_output([python, driver, question])))
    density = gaussian(rng, (ell > 1) * 1e-4 / (1 + ell / 30))
    y = hp.almxfl(density, cross * (1 + ell / 30) / 1e-4) + gaussian(rng, (ell > 1) * 1e-19)
    y = hp.alm2map(hp.almxfl(y, hp.gauss_beam(np.radians(sky.fwhm_arcmin / 60), sky.lmax)), nside)
    config: dict[str, Any] = sky.config() | {"splits": 1}

    def written(name: str, pixels: Any) -> str:
        hp.write_map(
            folder / f"{name}.fits", pixels, dtype=np.float64, column_units=None, overwrite=True
        )
        return f"{name}.fits"

    maps = np.outer(TSZ, y) + 3e-7 * rng.standard_normal((len(TSZ), len(y)))
    files = {name: written(name, m) for name, m in zip(config["data"]["maps"], maps, strict=True)}
    np.savetxt(folder / "dndz.txt", np.column_stack([redshifts, counts]))
    tracer = {"name": "galaxies", "map": written("galaxies", hp.alm2map(density, nside))}
    tracer |= {"mask": written("survey", sky.masks["galaxies"]), "redshift_file": "dndz.txt"}
    config |= {"data": {"maps": files, "unit": "K"}, "cross_maps": [tracer]}
    config["bandpowers"]["mask"] = written("analysis", sky.masks["analysis"])
    config = json.loads(json.dumps(config))
    run_workflow(config, folder, "results/spectra/bandpowers.fits")
    sacc = folder / "results/spectra/bandpowers.fits"
    value, error = json.loads(subprocess.check_output([python, driver, sacc, "tsz"]))
    return value, error


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--python", default=sys.executable, help="one with pymaster, pyccl and sacc"
    )
    parser.add_argument("--nside", type=int, default=128)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        for name, value in differences(
            TracerSky(0, options.nside), options.python, Path(folder)
        ).items():
            verdict(f"ours less NaMaster's, {name}", value, "under 0.05", value < 0.05)
        value, error = fitted_pressure(options.python, Path(folder), options.nside)
    print(f"CCL fits b⟨bP⟩ = {value:.4f} ± {error:.4f} meV / cm³, for {PRESSURE}.")
    verdict("its pull", pull := (value - PRESSURE) / error, "within 3", abs(pull) < 3)


if __name__ == "__main__":
    main()
