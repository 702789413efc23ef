"""One sky with each of several deprojections, and the choice between them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nilcps._config.views import Recipe
from nilcps._ilc.design import Design
from nilcps._ilc.weights import Weights
from nilcps._layout import Layout
from nilcps._pipeline.ilc import bandpowers_of, drawn_skies, maps_of, weights_of
from nilcps._setup.design import design_of
from nilcps._sky.component import Sky, SkyComponent, only
from nilcps._sky.cosmology import cmb_spectrum
from nilcps._spectra.bandpower_tables import in_bins
from nilcps._spectra.choice import Candidate, choice_table
from nilcps._spectra.master import Decoupler
from nilcps._spectra.measurement import BandpowerEstimator, best_estimate, under_mask
from nilcps._spectra.windowed_terms import term_bandpowers
from nilcps._terms.terms import TERM_NAMES
from nilcps._types import Array


@dataclass(frozen=True)
class Deprojection:
    recipes: Mapping[str, Recipe]
    sky: Sky
    weight_sky: Sky
    is_data: bool
    """Whether ``weight_sky`` is."""
    decoupler: Decoupler
    layout: Layout

    @cached_property
    def _designs(self) -> dict[str, Design]:
        return {f: design_of(one).for_sky(self.is_data) for f, one in self.recipes.items()}

    @cached_property
    def _weights(self) -> Weights:
        return weights_of(self._designs, self.weight_sky)

    def terms(self, label: str) -> pd.DataFrame:
        """In bandpowers, without the splits' differences, so that the noise shows."""
        layout = self.layout
        sky = {
            name: {f: SkyComponent(one.fields, one.mixing) for f, one in fields.items()}
            for name, fields in self.sky.items()
        }
        found = term_bandpowers(sky, self._weights, self.decoupler, layout)
        found = found.reshape(*found.shape[:2], len(layout.pairs), -1)
        return pd.concat(
            in_bins(
                self.decoupler.edges,
                {"deproject": label, "p": p, "y": y},
                **dict(zip(TERM_NAMES, terms, strict=True)),
                analytic=np.sum(terms, axis=0),
            )
            for at, p in enumerate(layout.labels)
            for y, terms in zip(sky, found[:, :, layout.pairs.index((at, at))], strict=False)
        )

    def candidate(self, noise: Collection[str] | None) -> Candidate:
        """``noise`` names the model's. The data have none to name, and no known residual."""
        layout, bins, weights = self.layout, self.decoupler, self._weights
        maps = under_mask(maps_of(self.sky, weights, layout), bins)
        found = best_estimate(BandpowerEstimator(bins, weights, layout).bandpowers(maps))
        power, residual = found.power[layout.autos], None
        if bins.splits == 1:
            drawn = {f: one.noise for f, one in self._designs.items() if one.noise is not None}
            skies = drawn_skies(drawn) if noise is None else [only(self.sky, noise)]
            power = power - np.mean([self._autos(one) for one in skies], axis=0)
        if noise is not None:
            others = {
                signal: self._autos(
                    {y: one for y, one in self.sky.items() if y not in (signal, *noise)}
                )
                for signal in set(layout.signals.values())
            }
            residual = np.array([others[y][at] for at, y in enumerate(layout.signals.values())])
        covariance = np.array([found.of(row).covariance for row in layout.autos])
        return Candidate(power, covariance, residual)

    def _autos(self, sky: Sky) -> Array:
        return bandpowers_of(sky, self._weights, self.decoupler, self.layout)[self.layout.autos]


def choice(
    candidates: Mapping[str, Mapping[str, Candidate]],
    tensor: Array | None,
    cmb_maps: Collection[str],
    decoupler: Decoupler,
    layout: Layout,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table and the record, from the candidates by sky and by their label."""
    tensors: dict[str, Array | None] = dict.fromkeys(layout.labels)
    for at, (p, (name, field)) in enumerate(layout.maps.items()):
        if field == "B" and name in cmb_maps and tensor is not None:
            windows = decoupler.windows[at, at]
            tensors[p] = windows @ cmb_spectrum(tensor, "B", "B")[: windows.shape[-1]]
    table = pd.concat(
        (
            pd.DataFrame({"sky": sky, **choice_table(own, tensors)})
            for sky, own in candidates.items()
        ),
        ignore_index=True,
    )
    return table, {"best": table[table["best"]].drop(columns="best").to_dict("records")}
