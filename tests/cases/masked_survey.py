"""A small masked survey, and MASTER as healpy and a closed form give it."""

from itertools import pairwise
from types import SimpleNamespace

import healpy as hp
import numpy as np
from ducc0.misc import wigner3j_int

from nilcps._analyses.bandpowers import steps
from nilcps._config.load import validate
from nilcps._pipeline.ilc import ilc_of
from nilcps._pipeline.workspace import workspace_of
from nilcps._spectra.bandpower_budget import budget_tables
from nilcps._workflow.planning import make_plan
from support import NOISE, channels, power_law, simulator_for

EDGES = [2, 12, 22, 35, 49]


def plain_master(first, second, mask, edges, lmax, beam=1):
    """From healpy and 3j symbols alone."""
    pseudo = hp.anafast(mask * first, mask * second, lmax=lmax)
    of_mask = hp.anafast(mask)
    coupling = np.zeros((lmax + 1, lmax + 1))
    for ell, other in np.ndindex(coupling.shape):
        start, symbols = wigner3j_int(ell, other, 0, 0)
        third = np.arange(start, min(start + len(symbols), len(of_mask)))
        coupling[ell, other] = np.sum((2 * third + 1) * of_mask[third] * symbols[: len(third)] ** 2)
    coupling *= (2 * np.arange(lmax + 1) + 1) / (4 * np.pi) * beam**2
    bins = [slice(*pair) for pair in pairwise(edges)]
    binned = [[coupling[row, column].sum(axis=1).mean() for column in bins] for row in bins]
    return np.linalg.solve(binned, [pseudo[row].mean() for row in bins])


def survey(**changes):
    return {
        "nside": 32,
        "lmax": 48,
        "splits": 2,
        "channels": channels((100, 150, 900), (150, 120, 700), (220, 100, 1200)),
        "components": [power_law("cmb", 1000), power_law("dust", 3e4, -0.4), NOISE],
        "needlets": {"type": "cosine", "peaks": [0, 20, 49]},
        "ilc": {"preserve": ["cmb"], "bias_tolerance": 0.03},
        "bandpowers": {"mask": {"latitude_cut_deg": 15}, "apodise_deg": 10, "edges": EDGES},
        "terms": {"granularity": "block"},
    } | changes


def many_skies(config, count):
    """The model's bandpowers and their budget, the mode coupling and the weights of each."""
    setup, simulator = make_plan(validate(config)).setup, simulator_for(config)
    ilc, workspace = ilc_of(setup.ilc_settings), workspace_of(setup.workspace_settings, setup.edges)
    for number in range(count):
        components = simulator.draw(number)
        weights = ilc.fit(components)
        parts = {y: weights.apply({y: components[y]}).propagated for y in components}
        products = steps.model(parts, {}, weights, workspace, ["noise"], [], [])
        tables = budget_tables(
            products["by_component"], [*parts], ["noise"], workspace.coupling, ilc.layout
        )
        model = SimpleNamespace(measurement=products["model"], budget=tables["bandpower_budget"])
        yield model, workspace.coupling, weights.scales["T"]
