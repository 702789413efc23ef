"""Fit b⟨bP⟩ to a SACC file's y × galaxies with CCL. Runs in its own environment, without nilcps.

With no file, it prints the spectrum of b⟨bP⟩ = 1 meV / cm³ for an n(z) instead.
"""

import json
import sys

import numpy as np
import pyccl as ccl
import sacc

cosmology = ccl.CosmologyVanillaLCDM(transfer_function="eisenstein_hu")


def spectrum(redshifts: np.ndarray, counts: np.ndarray, ell: np.ndarray) -> np.ndarray:
    bias = redshifts, np.full(len(redshifts), 1e-3)
    galaxies = ccl.NumberCountsTracer(cosmology, dndz=(redshifts, counts), bias=bias, has_rsd=False)
    return ccl.angular_cl(cosmology, ccl.tSZTracer(cosmology), galaxies, ell)


if not sys.argv[1].endswith(".fits"):
    print(json.dumps(spectrum(*map(np.array, json.loads(sys.argv[1]))).tolist()))
    sys.exit()
file = sacc.Sacc.load_fits(sys.argv[1])
(galaxies,) = (t for t in file.tracers.values() if t.quantity == "galaxy_density")
rows = file.indices("cl_00", (sys.argv[2], galaxies.name))
windows = file.get_bandpower_windows(rows)
model = spectrum(galaxies.z, galaxies.nz, windows.values) @ windows.weight
weights = np.linalg.solve(file.covariance.dense[np.ix_(rows, rows)], model)
print(json.dumps([weights @ file.mean[rows] / (weights @ model), (weights @ model) ** -0.5]))
