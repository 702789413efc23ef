"""The model's sky with other weights or other amplitudes."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from nilcps._config.views import Recipe
from nilcps._ilc.weights import Weights
from nilcps._layout import Layout
from nilcps._pipeline.ilc import weights_of
from nilcps._setup.design import design_of
from nilcps._sky.component import Sky, scaled
from nilcps._spectra.budget import error_budget
from nilcps._spectra.decomposition import decompose_sky


@dataclass(frozen=True)
class Variation:
    """An ILC that is solved again."""

    recipes: Mapping[str, Recipe]
    sky: Sky
    weight_sky: Sky
    is_data: bool
    """Whether ``weight_sky`` is."""
    layout: Layout

    def _weights(self, factors: Mapping[str, float] = {}) -> Weights:
        designs = {f: design_of(one).for_sky(self.is_data) for f, one in self.recipes.items()}
        return weights_of(designs, scaled(self.weight_sky, factors))

    def _budget(
        self, sky: Sky, weights: Weights, noise: list[str], width: int | None, /, **labels: object
    ) -> pd.DataFrame:
        terms = decompose_sky(sky, weights, self.layout).table()
        budget = error_budget(terms, self.layout.signals, noise, width)
        return pd.DataFrame({**labels, **budget})

    def domain(self, noise: list[str], bin_width: int | None) -> pd.DataFrame:
        name = self.recipes[self.layout.fields[0]].domain
        return self._budget(self.sky, self._weights(), noise, bin_width, domain=name)

    def scan_point(
        self, varied: str, factor: float, frozen: Weights, noise: list[str], bin_width: int | None
    ) -> pd.DataFrame:
        sky, labels = scaled(self.sky, {varied: factor}), {"varied": varied, "factor": factor}
        choices = {"frozen": frozen, "recomputed": self._weights({varied: factor})}
        return pd.concat(
            self._budget(sky, weights, noise, bin_width, **labels, weights=kind)
            for kind, weights in choices.items()
        )
