"""The spectra of the simulated lightcone against CCL's halo model."""

import argparse
import json
import subprocess
import sys
from functools import partial
from typing import Any

import numpy as np

from common import DRIVERS, verdict
from nilcps._config.cosmology import Cosmology
from nilcps._config.settings import TheorySettings
from nilcps._config.sky import LightconeOptions
from nilcps._setup.theory import cosmology_of, make_theory
from nilcps._sky import lightcone, responses
from nilcps._sky.random_fields import random_stream
from nilcps._sphere.harmonics import cross_spectra
from nilcps._sphere.points import sum_over_points

NAMES = ("y", "CIB", "galaxies")
# The nearest halos would need far more skies, and CCL has no flux cut.
OPTIONS = LightconeOptions(z_min=0.1, z_max=4, cib_cut_mjy=1e9)


def simulated(options: LightconeOptions, edges: Any, skies: int) -> tuple[Any, float]:
    """Mean C_ℓ with shape (sky, map, map, bin), in y, Jy / sr and overdensity; and the galaxies."""
    lmax, cosmology = int(edges[-1]) - 1, cosmology_of(Cosmology())
    settings = TheorySettings(
        kind="lightcone", spin="T", cosmology=cosmology, lightcone=options, lmax=lmax
    )
    model, spectra = lightcone.lightcone_from(make_theory(settings)), []
    for sky in range(skies):
        streams = partial(random_stream, 0, sky)
        halos = lightcone.draw_halos(model, streams)
        galaxies = lightcone.draw_galaxies(model, halos, streams("galaxies")).directions
        area = 4 * np.pi / len(galaxies)
        alm = np.array(
            [
                lightcone.emission_alm(model, "tsz", streams),
                lightcone.emission_alm(model, "cib", streams)
                * 1e6
                * responses.cmb(np.array(353.0)),
                sum_over_points(np.full(len(galaxies), area), galaxies, lmax),
            ]
        )
        power = cross_spectra(alm, alm)
        power[2, 2] -= area
        spectra.append(np.add.reduceat(power, edges[:-1], axis=-1) / np.diff(edges))
    return np.array(spectra), len(galaxies)


def from_ccl(python: str, options: LightconeOptions, edges: Any) -> tuple[Any, float]:
    cosmology, sample = cosmology_of(Cosmology()), options.galaxies
    ends = options.z_min, sample.z_min, sample.z_max, options.z_max
    ell = np.geomspace(edges[0], edges[-1], 24)
    case = {
        "cosmology": {
            "Omega_c": cosmology.omega_m - cosmology.omega_b,
            "Omega_b": cosmology.omega_b,
            "h": cosmology.h,
            "sigma8": cosmology.sigma_8,
            "n_s": cosmology.n_s,
        },
        "galaxies": sample.model_dump(),
        "ell": ell.tolist(),
        "shells": np.unique(np.geomspace(ends[:-1], ends[1:], 20).round(9)).tolist(),
    }
    answer = json.loads(
        subprocess.check_output([python, DRIVERS / "ccl_halo_model.py", json.dumps(case)])
    )
    every = np.log(np.maximum(np.arange(edges[-1]), 1))
    interpolated = partial(np.interp, every, np.log(ell))
    power = np.exp(np.apply_along_axis(interpolated, -1, np.log(answer["spectra"])))
    return np.add.reduceat(power, edges[:-1], axis=-1) / np.diff(edges), answer["galaxies"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable, help="an interpreter with pyccl")
    parser.add_argument("--skies", type=int, default=8)
    options = parser.parse_args()
    edges = np.array([20, 50, 100, 200, 400, 700, 1001])
    ours, count = simulated(OPTIONS, edges, options.skies)
    theirs, expected = from_ccl(options.python, OPTIONS, edges)
    print(f"{count:,} galaxies, and CCL expects {expected:,.0f}.")
    print(f"Ours over CCL's, in the bins from ℓ = {edges[:-1]}:")
    ratios = ours.mean(axis=0) / theirs
    for first, second in zip(*np.triu_indices(len(NAMES)), strict=True):
        print(f"  {NAMES[first]} × {NAMES[second]}: {ratios[first, second].round(2)}")
    verdict("largest difference", miss := np.abs(ratios - 1).max(), "under 0.2", miss < 0.2)


if __name__ == "__main__":
    main()
