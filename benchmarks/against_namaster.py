"""Bandpowers of masked CMB skies from healpy, against NaMaster's and against the theory."""

import argparse
import logging
import subprocess
import sys
import tempfile
from pathlib import Path

import healpy
import numpy as np

import nilcps
from common import verdict
from nilcps._config.cosmology import Cosmology
from nilcps._config.settings import TheorySettings
from nilcps._setup.theory import cosmology_of, make_theory
from nilcps._sphere.sampled import apodised

DRIVER = Path(__file__).parent / "drivers/namaster_bandpowers.py"
NSIDE, LMAX, BIN_WIDTH, TAPER_DEG = 256, 512, 32, 5
# Without a model, the E of reionisation leaks into the B of the first two bins, which are printed.
COMPARED = slice(2, None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable, help="an interpreter with pymaster")
    parser.add_argument("--skies", type=int, default=20)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    theory = make_theory(
        TheorySettings(kind="cmb", spin="P", cosmology=cosmology_of(Cosmology()), lmax=LMAX)
    )["spectra"]
    np.random.seed(0)  # noqa: NPY002  # healpy takes no generator.
    maps = np.array([healpy.synfast(theory, NSIDE, LMAX, new=True) for _ in range(options.skies)])
    heights = healpy.pix2vec(NSIDE, np.arange(12 * NSIDE**2))[2]
    sharp = np.where(np.abs(heights) > 0.2, 1.0, 0.0)
    smooth, edges = apodised(sharp, TAPER_DEG), [*range(2, LMAX - BIN_WIDTH, BIN_WIDTH), LMAX + 1]
    with tempfile.TemporaryDirectory() as folder:
        case, answer = Path(folder, "case.npz"), Path(folder, "answer.npy")
        np.savez(case, mask=smooth, edges=edges, theory=theory[:3], maps=maps)
        subprocess.run([options.python, DRIVER, case, answer], check=True)
        *powers, expected = np.load(answer)
    theirs = np.array(powers) - expected

    config = {
        "nside": NSIDE,
        "lmax": LMAX,
        "fields": ["T", "E", "B"],
        "channels": [{"name": "only", "frequency_ghz": 150}],
        "needlets": {"type": "cosine", "peaks": [0, LMAX + 1]},
        "ilc": {"preserve": ["cmb"]},
    }
    for name, mask, taper in (("tapered", smooth, 0), ("sharp, then tapered", sharp, TAPER_DEG)):
        config |= {"mask": mask, "bandpowers": {"edges": edges, "apodise_deg": taper}}
        results = [nilcps.analyse(config | {"data": {"maps": {"only": sky}}}) for sky in maps]
        for at, field in enumerate("TEB"):
            label = f"cmb_{field}"
            rows = [one.table("bandpowers").query(f"p == q == '{label}'") for one in results]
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
