"""Coupling matrices for a pair of components."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from nilcps._config.views import Instrument
from nilcps._ilc.weights import Weights
from nilcps._layout import Layout, group_of
from nilcps._setup.instrument import beams_of
from nilcps._sky.beams import transfer
from nilcps._sky.component import SkyComponent
from nilcps._spectra.master import Decoupler
from nilcps._sphere.harmonics import cross_spectra
from nilcps._terms.coupling import SplitWeights, coupling_matrices, ripple_matrices, split_weights
from nilcps._types import Array


def matrices(
    one: Mapping[str, SkyComponent],
    other: Mapping[str, SkyComponent],
    weights: Weights,
    instruments: Mapping[str, Instrument],
    bins: Decoupler | None,
    layout: Layout,
) -> dict[str, Array]:
    """By their key in the file."""
    beams = {f: beams_of(instruments[group_of(f)]).common for f in layout.fields}
    plain = {f: split_weights(weights[f]) for f in layout.fields}
    masked = (
        plain if bins is None else {f: split_weights(weights[f], bins.window_field) for f in plain}
    )
    arrays = {}
    for f, g in product(one, other):
        # Each channel sees one of the fields, so the rows add up to the response.
        gains = [sky.mixing.sum(axis=1, keepdims=True) for sky in (one[f], other[g])]
        # The fields are at the common beam, but a theory spectrum has none.
        beam = beams[f] * beams[g]
        found = {"": coupling_matrices(plain[f].to(gains[0]), plain[g].to(gains[1])) * beam}
        rows, columns = layout.rows(f), layout.rows(g)
        if bins is not None:
            sides = masked[f].to(gains[0]), masked[g].to(gains[1])
            found["bandpowers/"] = _to_bandpowers(*sides, bins, rows, columns, beam)
        for kind, array in found.items():
            for p, q in np.ndindex(array.shape[:2]):
                arrays[f"{kind}{layout.labels[rows][p]}-{layout.labels[columns][q]}"] = array[p, q]
        # Of several beams under a mask, the last is the sharpest.
        spectrum = cross_spectra(one[f].fields[-1], other[g].fields[-1])
        unbeam = [transfer(beams[field], np.ones_like(beam)) for field in (f, g)]
        arrays[f"spectrum{layout.suffix(f)}{layout.suffix(g)}"] = spectrum * unbeam[0] * unbeam[1]
    return arrays


def _to_bandpowers(
    first: SplitWeights,
    second: SplitWeights,
    bins: Decoupler,
    rows: slice,
    columns: slice,
    beam: Array,
) -> Array:
    through_means = (first.transfer[:, None, 0] * second.transfer[:, 0])[:, :, None]
    through_ripples = bins.decoupling[rows, columns] @ ripple_matrices(first, second)
    return bins.windows[rows, columns] * through_means + through_ripples * beam
