"""Have NaMaster cross a map with tracers. Runs in its own environment, without nilcps."""

import sys

import numpy as np
import pymaster

case = np.load(sys.argv[1])
edges, lmax = case["edges"], len(case["beam"]) - 1
bins = pymaster.NmtBin(
    bpws=np.where(np.arange(lmax + 1) < edges[-1], np.digitize(np.arange(lmax + 1), edges) - 1, -1),
    ells=np.arange(lmax + 1),
    lmax=lmax,
)
limits = {"lmax": lmax, "lmax_mask": int(case["mask_lmax"])}
first = pymaster.NmtField(case["mask"], [case["y"]], beam=case["beam"], **limits)
others = {
    "galaxies": pymaster.NmtField(
        case["galaxies_mask"], [case["galaxies"]], beam=case["beam"], **limits
    ),
    "shear": pymaster.NmtField(case["shear_mask"], case["shear"], **limits),
    "clusters": pymaster.NmtFieldCatalogClustering(
        case["clusters"].T,
        np.ones(len(case["clusters"])),
        None,
        None,
        mask=case["clusters_mask"],
        lonlat=True,
        **limits,
    ),
}
results = {}
for name, other in others.items():
    workspace = pymaster.NmtWorkspace.from_fields(first, other, bins)
    results[name] = workspace.decouple_cell(pymaster.compute_coupled_cell(first, other))
    results[f"{name}_windows"] = workspace.get_bandpower_windows()[0, :, 0]
np.savez(sys.argv[2], **results)
