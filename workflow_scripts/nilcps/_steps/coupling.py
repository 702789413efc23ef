"""Coupling matrices for a pair of components."""

from itertools import product
from pathlib import Path

import numpy as np

from nilcps._config.views import Instrument
from nilcps._files import store
from nilcps._files.stored_skies import load_skies
from nilcps._layout import Layout, group_of
from nilcps._setup.instrument import beams_of
from nilcps._sky.beams import transfer
from nilcps._spectra.master import Decoupler
from nilcps._sphere.harmonics import cross_spectra
from nilcps._steps.by_field import load_weights
from nilcps._terms.coupling import SplitWeights, coupling_matrices, ripple_matrices, split_weights
from nilcps._types import Array


def matrices(
    layout: Layout,
    scales: list[int],
    instruments: dict[str, Instrument],
    first: list[Path],
    second: list[Path],
    weights: list[Path],
    decoupler: Path | None,
    coupling: Path,
) -> None:
    (one,), (other,) = load_skies(first).values(), load_skies(second).values()
    stored = load_weights(layout, scales, weights)
    beams = {f: beams_of(instruments[group_of(f)]).common for f in layout.fields}
    bins = None if decoupler is None else store.load(decoupler, Decoupler)
    plain = {f: split_weights(stored[f]) for f in layout.fields}
    masked = (
        plain if bins is None else {f: split_weights(stored[f], bins.window_field) for f in plain}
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
    store.save_arrays(coupling, arrays)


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
