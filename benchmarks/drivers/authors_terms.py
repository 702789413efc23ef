"""Time the term computation of NILC-PS-Model. Runs in its own environment, without nilcps."""

import importlib
import os
import sys
import time
from types import SimpleNamespace

import healpy
import numpy as np


def cpu_seconds() -> float:
    return sum(os.times()[:4])


def main() -> None:
    npoint = importlib.import_module("calculate_n_point_functions")
    formula = importlib.import_module("nilc_power_spectrum_calc").calculate_all_cl
    case = np.load(sys.argv[1])
    filters, maps = case["filters"], list(case["maps"])
    weights = [[list(scale) for scale in of_map] for of_map in case["weights"]]
    lmax = filters.shape[1] - 1
    settings = SimpleNamespace(
        nside=healpy.get_nside(maps[0]),
        ellmax=lmax,
        ell_sum_max=lmax,
        Nscales=len(filters),
        freqs=[90, 150],
        num_parallel=int(sys.argv[2]),
        wigner3j=importlib.import_module("wigner3j").compute_3j_no_multiprocessing(lmax),
    )

    wall, cpu = time.perf_counter(), cpu_seconds()
    ww = npoint.get_Clw1w2(settings, *weights)
    aw = npoint.get_Clzw(settings, *weights, *maps)
    weight_means, map_means = npoint.get_w(settings, *weights), npoint.get_a(*maps)
    aaw = npoint.get_bispectrum_zzw(settings, *maps, *weights)
    waw = npoint.get_bispectrum_wzw(settings, *maps, *weights)
    rho = npoint.get_rho(settings, *maps, *weights)
    terms = []
    for y, response in enumerate(case["responses"]):
        aa = healpy.anafast(maps[y], lmax=lmax)
        inputs = (aa, ww, aw[y], weight_means, map_means[y], aaw[y], waw[:, :, :, y], rho[y])
        terms.append(formula(settings, filters, response, *inputs)[1])
    seconds = [time.perf_counter() - wall, cpu_seconds() - cpu]
    np.savez("authors.npz", terms=np.array(terms, dtype=float), seconds=seconds)


if __name__ == "__main__":
    main()
