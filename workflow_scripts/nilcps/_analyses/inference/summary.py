"""What is kept of a sky: its bandpowers, and what its own weights would make of the model."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from nilcps._ilc.weights import FieldWeights
from nilcps._layout import Layout
from nilcps._sky.beams import transfer
from nilcps._spectra.bandpowers import Bandpowers
from nilcps._spectra.master import ModeCoupling
from nilcps._terms.coupling import master_parts, split_weights
from nilcps._types import Array


@dataclass(frozen=True)
class Summary:
    """Of one sky, or of several on a first axis. d counts all spectra and bins."""

    bandpowers: Array
    """Shape (d,)."""
    covariance: Array
    templates: Array
    """Shape (parameter + 1, d): the MASTER term of a unit of each parameter, and of the rest."""
    weight_moments: Array
    """The mean and the rms of every weight map. They follow the typical local covariance, which
    a few bright sources do not move, and tell one kind of sky from another."""

    def __len__(self) -> int:
        return len(self.bandpowers)

    def __getitem__(self, index: Any) -> "Summary":
        return Summary(*(getattr(self, field.name)[index] for field in fields(self)))


def concatenated(summaries: Sequence[Summary]) -> Summary:
    return Summary(
        *(np.concatenate([getattr(s, f.name) for s in summaries]) for f in fields(Summary))
    )


def summarise(
    estimate: Bandpowers,
    weights: FieldWeights,
    spectra: Array,
    coupling: ModeCoupling,
    layout: Layout,
) -> Summary:
    """One sky, on a first axis of length 1.

    ``spectra`` are those of the templates in the channels at the common beam, with shape
    (template, field, field, channel, channel, ℓ).
    """
    sides = [split_weights(weights[field], coupling.window_alm) for field in layout.fields]
    parts = np.zeros((2, len(spectra), len(layout.maps), len(layout.maps), spectra.shape[-1]))
    for f, g in combinations_with_replacement(range(len(sides)), 2):
        rows, columns = (layout.rows(layout.fields[at]) for at in (f, g))
        parts[:, :, rows, columns] = master_parts(sides[f], sides[g], spectra[:, f, g])
    unbeam = transfer(coupling.beams, np.ones(spectra.shape[-1]))
    templates = np.einsum("pqbl,tpql->tpqb", coupling.windows, parts[0] * unbeam[:, None] * unbeam)
    templates += coupling.bandpowers(parts[1])
    p, q = np.transpose(layout.pairs)
    moments = [(side.transfer @ (side.filters**2).T).ravel() for side in sides]
    moments += [
        np.linalg.norm(ripple, axis=-1).ravel() for side in sides for ripple in side.ripples
    ]
    return Summary(
        estimate.power.ravel(),
        estimate.covariance,
        templates[:, p, q].reshape(len(spectra), -1),
        np.concatenate(moments),
    )[None]
