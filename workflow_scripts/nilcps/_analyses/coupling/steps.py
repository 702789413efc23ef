"""Coupling matrices for a pair of components."""

from itertools import product

import numpy as np

from nilcps._config.settings import Instrument
from nilcps._layout import spin_of
from nilcps._setup.instrument import beams_of
from nilcps._sky.beams import transfer
from nilcps._spectra.master import ModeCoupling
from nilcps._sphere.harmonics import cross_spectra
from nilcps._steps.inputs import StoredComponents, StoredWeights, StoredWorkspace
from nilcps._steps.products import Products
from nilcps._terms.coupling import SplitWeights, coupling_matrices, ripple_matrices, split_weights
from nilcps._types import Array


def matrices(
    first: StoredComponents,
    second: StoredComponents,
    weights: StoredWeights,
    workspace: StoredWorkspace | None,
    instruments: dict[str, Instrument],
) -> Products:
    """Of one component each."""
    (of_y,), (of_z,), layout = first.values(), second.values(), weights.layout
    coupling = workspace.coupling if workspace else None
    beams = {f: beams_of(instruments[spin_of(f)]).common for f in layout.fields}
    plain = {f: split_weights(weights.scales[f]) for f in layout.fields}
    masked = (
        plain
        if coupling is None
        else {f: split_weights(weights.scales[f], coupling.window_alm) for f in plain}
    )
    arrays = {}
    for f, g in product(of_y, of_z):
        # Each channel sees one of the fields, so the rows add up to the response.
        gains = [component.mixing.sum(axis=1, keepdims=True) for component in (of_y[f], of_z[g])]
        # The fields are at the common beam, but a theory spectrum has none.
        beam = beams[f] * beams[g]
        matrices = {"": coupling_matrices(plain[f].to(gains[0]), plain[g].to(gains[1])) * beam}
        rows, columns = layout.rows(f), layout.rows(g)
        if coupling is not None:
            sides = masked[f].to(gains[0]), masked[g].to(gains[1])
            matrices["bandpowers/"] = _to_bandpowers(*sides, coupling, rows, columns, beam)
        for kind, array in matrices.items():
            for p, q in np.ndindex(array.shape[:2]):
                arrays[f"{kind}{layout.labels[rows][p]}-{layout.labels[columns][q]}"] = array[p, q]
        # Of several beams under a mask, the last is the sharpest.
        spectrum = cross_spectra(of_y[f].alm[-1], of_z[g].alm[-1])
        unbeam = [transfer(beams[field], np.ones_like(beam)) for field in (f, g)]
        arrays[f"spectrum{layout.suffix(f)}{layout.suffix(g)}"] = spectrum * unbeam[0] * unbeam[1]
    return {"matrices": arrays}


def _to_bandpowers(
    first: SplitWeights,
    second: SplitWeights,
    coupling: ModeCoupling,
    rows: slice,
    columns: slice,
    beam: Array,
) -> Array:
    through_means = (first.transfer[:, None, 0] * second.transfer[:, 0])[:, :, None]
    through_ripples = coupling.decoupling[rows, columns] @ ripple_matrices(first, second)
    return coupling.windows[rows, columns] * through_means + through_ripples * beam
