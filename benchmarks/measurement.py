"""A measurement from nothing: six channels of I, Q and U, two splits, a mask and a model."""

import argparse
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import healpy
import numpy as np

from common import example, in_pairs, run_workflow
from nilcps._config.text import read_yaml
from stages import OVER_NEEDED, judge, report

HOLES, HOLE_RADIUS_DEG, LOWEST_SIN_LATITUDE = 300, 0.4, 0.2
# ℓ² C_ℓ in K², of T at 143 GHz; and the shares of T, E and B.
CMB, DUST, SHARES = 6e-9, 3e-10, (1, 0.02, 0.002)
TARGETS = {OVER_NEEDED: 1.5, "largest process in GB": 1.5, "GB written": 1.5}
TARGET_NSIDE = 512


def galaxy_and_sources(nside: int, rng: np.random.Generator) -> Any:
    heights = healpy.pix2vec(nside, np.arange(12 * nside**2))[2]
    mask = np.where(np.abs(heights) > LOWEST_SIN_LATITUDE, 1.0, 0.0)
    for direction in rng.normal(size=(HOLES, 3)):
        mask[healpy.query_disc(nside, direction, np.radians(HOLE_RADIUS_DEG))] = 0
    return mask


def write_case(folder: Path, nside: int) -> dict[str, Any]:
    """Its maps are made with healpy alone, in the survey's channels. Returns its config."""
    rng, lmax, channels = np.random.default_rng(0), 2 * nside, example("survey")["channels"]
    write = partial(healpy.write_map, dtype=np.float32)
    write(folder / "mask.fits", galaxy_and_sources(nside, rng))
    ell, m = healpy.Alm.getlm(3 * nside - 1)
    draws = rng.normal(size=(2, 3, len(ell), 2)) @ [1, 1j] / np.sqrt(2)
    draws[..., m == 0] = np.sqrt(2) * draws[..., m == 0].real
    cmb, dust = draws * np.sqrt(np.outer([CMB, DUST], SHARES))[..., None] * (ell > 1) / (ell + 5)
    maps = {
        channel["name"]: [f"{channel['name']}_{half}.fits" for half in "ab"] for channel in channels
    }
    for channel in channels:
        alm = cmb + dust * (channel["frequency_ghz"] / 143) ** 3.5
        sky = healpy.alm2map(alm, nside, fwhm=np.radians(channel["beam_fwhm_arcmin"] / 60))
        # Each half has twice the variance, and Q and U twice that again.
        level = 1e-6 * channel["noise_uk_arcmin"] / healpy.nside2resol(nside, arcmin=True)
        for name in maps[channel["name"]]:
            noise = rng.normal(scale=level * np.sqrt([[2], [4], [4]]), size=sky.shape)
            write(folder / name, sky + noise, column_units="K_CMB")
    return {
        "nside": nside,
        "lmax": lmax,
        "fields": ["T", "E", "B"],
        "splits": 2,
        "channels": channels,
        "data": {"maps": maps},
        "mask": "mask.fits",
        "components": [{"name": kind, "simulate": kind} for kind in ("cmb", "dust", "noise")],
        "needlets": {"type": "cosine", "peaks": [0, *(lmax >> n for n in (4, 3, 2, 1)), lmax + 1]},
        "ilc": {"preserve": ["cmb"], "beam_fwhm_arcmin": 10},
        "bandpowers": {"apodise_deg": 0.5, "bin_width": 32},
        "terms": {"granularity": "block"},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nside", nargs="?", type=int, default=TARGET_NSIDE)
    parser.add_argument("--keep", type=Path, help="a folder to run in. Its config.yaml is used")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        if (folder / "results").exists():
            parser.error(f"{folder} has results. Remove them, so that the run starts from nothing.")
        folder.mkdir(exist_ok=True)
        path = folder / "config.yaml"
        config = read_yaml(path) if path.exists() else write_case(folder, options.nside)
        cost, pair = in_pairs(partial(run_workflow, config, folder), config["lmax"])
        figures = report(folder, cost, pair, config)
    judge(
        figures, TARGETS if config["nside"] == TARGET_NSIDE else {OVER_NEEDED: TARGETS[OVER_NEEDED]}
    )


if __name__ == "__main__":
    main()
