"""The signal times each other component: what the sky gives, and what the weights add.

The sky's part is the cross-spectrum of the signal with the component as the weights' means pass
it. It would be there for any weights with those means. The rest comes from weights that follow the
two maps, and from chance.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nilcps._ilc.design import Design
from nilcps._ilc.direct import propagate
from nilcps._ilc.region_means import region_means
from nilcps._ilc.weights import FieldWeights
from nilcps._layout import Layout
from nilcps._sky.component import Components, SkyComponent
from nilcps._spectra.bandpower_budget import ComponentBandpowers
from nilcps._spectra.bandpowers import CROSS_SPLIT
from nilcps._spectra.bins import binned
from nilcps._spectra.budget import budget_edges
from nilcps._spectra.masks import times_mask
from nilcps._spectra.master import ModeCoupling
from nilcps._spectra.tables import BINS, in_bins
from nilcps._sphere.harmonics import cross_spectra
from nilcps._terms.propagation import Propagated
from nilcps._types import Array, IntArray


@dataclass(frozen=True)
class SkyCorrelations:
    """Twice the sky's part, for each of the model's components y. Its names are stored keys."""

    spectra: Array
    """Shape (y, p, ℓ)."""
    bandpowers: Array | None
    """Shape (y, p, bin)."""


def sky_correlations(
    partners: Mapping[str, Sequence[str]],
    names: Sequence[str],
    components: Components,
    signals: Mapping[str, Propagated],
    weights: FieldWeights,
    designs: Mapping[str, Design],
    layout: Layout,
    coupling: ModeCoupling | None,
) -> SkyCorrelations:
    """``partners`` has the components that each signal may be correlated with, among ``names``."""
    length = next(iter(designs.values())).filters.shape[-1]
    spectra, masked = np.zeros((2, len(names), len(layout.maps), length))
    mask = coupling.analysis_mask if coupling else None
    for field, design in designs.items():
        means = [region_means(design, n, scale) for n, scale in enumerate(weights[field])]
        for y, name in enumerate(names):
            if (component := components.get(name, {}).get(field)) is None:
                continue
            (passed,) = propagate([SkyComponent(component.alm, component.mixing)], means)
            maps = zip(range(len(layout.maps))[layout.rows(field)], passed, strict=True)
            for p, alm in maps:
                if name in partners.get(signal := layout.signals_and_fields[p][0], ()):
                    pair = np.array([signals[signal].alm[p], alm])
                    spectra[y, p] = 2 * cross_spectra(*pair)
                    masked[y, p] = 2 * cross_spectra(*times_mask(pair, mask))
    return SkyCorrelations(spectra, None if coupling is None else coupling.autos(masked))


def signal_cross_table(
    terms: pd.DataFrame, layout: Layout, bin_width: int | None, correlations: SkyCorrelations | None
) -> pd.DataFrame:
    """In the bins of the error budget, whose ``ilc_bias`` is the sum of these rows."""
    autos = terms[(terms.p == terms.q) & (terms.y != terms.z)]
    autos = autos[autos.y.astype(str) == autos.p.astype(str).map(layout.signals)]
    rows = autos.assign(component=autos.z, power=2 * autos["analytic"], sky=0.0)
    if correlations is not None:
        y = pd.Index(terms.y.unique()).get_indexer(pd.Index(rows.z))
        p = pd.Index(layout.labels).get_indexer(pd.Index(rows.p))
        rows["sky"] = correlations.spectra[y, p, rows["ell"]]
    edges = budget_edges(int(terms["ell"].max()), bin_width)
    table = binned(rows, ["p", "component"], ["power", "sky"], edges)
    return table.assign(weights=table["power"] - table["sky"])


def bandpower_signal_cross_table(
    bandpowers: ComponentBandpowers,
    names: Sequence[str],
    layout: Layout,
    edges: IntArray,
    has_splits: bool,
    correlations: SkyCorrelations | None,
) -> pd.DataFrame:
    """The same for the bandpowers. With splits, ``sky`` and ``weights`` share ``cross_split``."""
    rows = []
    for p, (label, signal) in enumerate(layout.signals.items()):
        for y, name in enumerate(names if signal in names else ()):
            if name == signal:
                continue
            index = names.index(signal), y, layout.autos[p]
            auto, across = 2 * bandpowers.auto[index], 2 * bandpowers.cross_split[index]
            known = None if correlations is None else correlations.bandpowers
            sky = 0 * auto if known is None else known[y, p]
            values = {"power": auto} | ({CROSS_SPLIT: across} if has_splits else {})
            labels = {"p": label, "component": name}
            rows.append(in_bins(edges, labels, **values, sky=sky, weights=across - sky))
    empty = pd.DataFrame(columns=["p", "component", *BINS, "power", "sky", "weights"])
    return pd.concat(rows, ignore_index=True) if rows else empty
