"""The whole chain from a sky and its weights to the table of terms, in memory."""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement

import pandas as pd

from nilcps._ilc.direct import propagate
from nilcps._ilc.weights import ScaleWeights
from nilcps._sky.component import SkyComponent
from nilcps._spectra.tables import terms_table
from nilcps._sphere.harmonics import cross_spectra
from nilcps._terms.contracted import contracted_terms
from nilcps._terms.legs import summed_legs
from nilcps._terms.terms import Terms


def all_blocks(components: Sequence[SkyComponent], scales: Sequence[ScaleWeights]) -> list[Terms]:
    """The terms of each pair of components y ≤ z."""
    legs = [summed_legs(component, scales) for component in components]
    return [contracted_terms(*pair) for pair in combinations_with_replacement(legs, 2)]


def terms_of_sky(
    components: Mapping[str, SkyComponent], preserved: Sequence[str], scales: Sequence[ScaleWeights]
) -> pd.DataFrame:
    """Every term of every (p, q, y, z), beside direct propagation."""
    skies = list(components.values())
    blocks = all_blocks(skies, scales)
    direct = propagate(skies, scales)
    return terms_table(preserved, list(components), blocks, cross_spectra(direct, direct))
