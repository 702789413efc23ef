"""Bandpowers of masked CMB skies from healpy, against NaMaster's and against the theory."""

import argparse
import logging
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import camb
import healpy
import numpy as np

import nilcps
from common import DRIVERS, run_workflow, verdict

DRIVER = DRIVERS / "namaster_bandpowers.py"
NSIDE, LMAX, BIN_WIDTH, TAPER_DEG = 256, 512, 32, 5
# Without a model, the E of reionisation leaks into the B of the first two bins, which are printed.
COMPARED = slice(2, None)


def apodised(mask: Any, config: dict[str, Any], folder: Path) -> Any:
    """As a run writes it."""
    healpy.write_map(folder / "sharp.fits", mask, dtype=np.float64)
    keys: dict[str, Any] = {"mask": "sharp.fits", "bandpowers": {"apodise_deg": TAPER_DEG}}
    keys |= {"components": [{"name": "cmb", "simulate": "cmb"}]}
    run_workflow(config | keys, folder, "results/maps/analysis_mask.fits")
    return healpy.read_map(folder / "results/maps/analysis_mask.fits", dtype=np.float64)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable, help="an interpreter with pymaster")
    parser.add_argument("--skies", type=int, default=20)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    cosmology = camb.set_params(H0=68, ombh2=0.0227, omch2=0.12, As=2.1e-9, ns=0.965, tau=0.054)
    theory = camb.get_results(cosmology).get_lensed_scalar_cls(LMAX, "K", raw_cl=True).T
    np.random.seed(0)  # noqa: NPY002  # healpy takes no generator.
    maps = np.array([healpy.synfast(theory, NSIDE, LMAX, new=True) for _ in range(options.skies)])
    heights = healpy.pix2vec(NSIDE, np.arange(12 * NSIDE**2))[2]
    sharp = np.where(np.abs(heights) > 0.2, 1.0, 0.0)
    edges = [*range(2, LMAX - BIN_WIDTH, BIN_WIDTH), LMAX + 1]
    config: dict[str, Any] = {
        "nside": NSIDE,
        "lmax": LMAX,
        "fields": ["T", "E", "B"],
        "channels": [{"name": "only", "frequency_ghz": 150}],
        "needlets": {"type": "cosine", "peaks": [0, LMAX + 1]},
        "ilc": {"preserve": ["cmb"]},
    }
    with tempfile.TemporaryDirectory() as folder:
        smooth = apodised(sharp, config, Path(folder))
        case, answer = Path(folder, "case.npz"), Path(folder, "answer.npy")
        np.savez(case, mask=smooth, edges=edges, theory=theory[:3], maps=maps)
        subprocess.run([options.python, DRIVER, case, answer], check=True)
        *powers, expected = np.load(answer)
    theirs = np.array(powers) - expected

    for name, mask, taper in (("tapered", smooth, 0), ("sharp, then tapered", sharp, TAPER_DEG)):
        config |= {"mask": mask, "bandpowers": {"edges": edges, "apodise_deg": taper}}
        results = [nilcps.analyse(config | {"data": {"maps": {"only": sky}}}) for sky in maps]
        for at, field in enumerate("TEB"):
            label = f"cmb_{field}"
            rows = [result.table("bandpowers").query(f"p == q == '{label}'") for result in results]
            ours = (
                np.array([row.power for row in rows])
                - results[0].windows(label, label) @ theory[at]
            )
            sigma = np.mean([row.error for row in rows], axis=0)
            bias = (ours.mean(axis=0) / sigma * np.sqrt(len(maps)))[COMPARED]
            apart = (ours - theirs[:, at]) / sigma
            lowest, apart = apart[:, : COMPARED.start].mean(axis=0), apart[:, COMPARED]
            print(f"{name}, {2 * field}: less NaMaster's, rms {apart.std():.1g}σ", end="; ")
            print(f"mean {apart.mean():+.1g}σ; in the first bins {lowest.round(2)}σ")
            largest = np.abs(bias).max()
            verdict(
                "  largest mean less the theory, in its errors", largest, "under 3.5", largest < 3.5
            )


if __name__ == "__main__":
    main()
