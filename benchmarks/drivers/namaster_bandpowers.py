"""Have NaMaster measure TT, EE and purified BB. Runs in its own environment, without nilcps."""

import sys

import numpy as np
import pymaster

case = np.load(sys.argv[1])
mask, edges, lmax = case["mask"], case["edges"], len(case["theory"][0]) - 1
bins = pymaster.NmtBin.from_edges(edges[:-1], edges[1:])
tt, ee, bb = case["theory"]
results = []
for columns, theory, rows in (([0], [tt], [0]), ([1, 2], [ee, 0 * ee, 0 * ee, bb], [0, 3])):
    workspace, powers = None, []
    for sky in case["maps"]:
        field = pymaster.NmtField(
            mask, sky[columns], lmax=lmax, lmax_mask=lmax, purify_b=len(columns) == 2
        )
        workspace = workspace or pymaster.NmtWorkspace.from_fields(field, field, bins)
        powers.append(workspace.decouple_cell(pymaster.compute_coupled_cell(field, field))[rows])
    assert workspace is not None
    results.append([*powers, workspace.decouple_cell(workspace.couple_cell(theory))[rows]])
# Each sky, and last the theory, with shape (spectrum, bin).
np.save(sys.argv[2], np.concatenate(results, axis=1))
