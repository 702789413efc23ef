"""One sky's bandpowers in all spectra, by pair of components."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from itertools import combinations_with_replacement

import numpy as np

from nilcps._layout import Layout
from nilcps._spectra.bandpower_tables import signal_and_unmasked
from nilcps._spectra.master import Decoupler
from nilcps._spectra.measurement import difference_spectra
from nilcps._sphere.harmonics import cross_spectra, power
from nilcps._terms.propagation import Propagated
from nilcps._types import Array


@dataclass(frozen=True)
class SkyParts:
    """Across splits if there are any. Each array ends in the axes (``Layout.pairs``, bin)."""

    pairs: Array
    """Its first axes are y and z. They sum to the sky's bandpowers."""
    mask_effect: Array
    """In an auto-spectrum, what the signal gains beyond the windows, where that is known."""
    leakage: Array
    """Likewise, from E into B."""

    @classmethod
    def among(cls, arrays: Mapping[str, Array]) -> "SkyParts":
        return cls(*(arrays[field.name] for field in fields(cls)))


def sky_parts(parts: Mapping[str, Propagated], decoupler: Decoupler, layout: Layout) -> SkyParts:
    """From components that are already under the mask."""
    p, q = np.transpose(layout.pairs)
    pairs = np.zeros((len(parts), len(parts), len(p), len(decoupler.edges) - 1))
    for (y, one), (z, other) in combinations_with_replacement(enumerate(parts.values()), 2):
        pseudo = cross_spectra(one.fields, other.fields)
        pseudo -= difference_spectra(one.differences, other.differences)
        pairs[y, z] = decoupler.bandpowers(pseudo)[p, q]
        pairs[z, y] = decoupler.bandpowers(pseudo.swapaxes(0, 1))[p, q]
    mask_effect, leakage = np.zeros((2, *pairs.shape[2:]))
    for at, name in enumerate(layout.signals.values()):
        part, auto = parts.get(name), layout.pairs.index((at, at))
        if part is not None and part.unmasked is not None and part.unmasked[at].any():
            mask_effect[auto] = np.subtract(*signal_and_unmasked(part, at, decoupler))
        if part is not None and part.leakage is not None:
            leakage[auto] = decoupler.decoupling[at, at] @ power(part.leakage[at])
    return SkyParts(pairs, mask_effect, leakage)
