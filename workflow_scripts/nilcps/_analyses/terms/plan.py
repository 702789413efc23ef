"""Its results, its checks, and the settings and costs of its jobs."""

from collections.abc import Iterator
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np

from nilcps._analyses.forms.plan import FormAnalysis
from nilcps._analyses.terms.settings import BudgetSettings
from nilcps._config.schema import Config
from nilcps._ilc.needlets import overlaps
from nilcps._plan.analysis import Analysis
from nilcps._plan.cost import Cost
from nilcps._plan.outputs import File, Files, Plot
from nilcps._plan.run import Run
from nilcps._sphere.harmonics import cross_spectra
from nilcps._terms.contracted import contracted_terms

# A term file's six arrays are held twice while they are added up.
_SUMMED_ARRAYS = 12


class TermAnalysis(Analysis):
    title = "Error budget"
    outputs = (
        Files("single_terms", "terms/{}.npz", lambda terms: terms.single_terms),
        Files("blocks", "blocks/{}.npz", lambda terms: map("-".join, terms.pairs)),
        File("spectra/terms.csv", closes=True),
        File("spectra/total.csv", closes=True),
        File("spectra/budget.csv"),
        File("spectra/signal_cross.csv"),
    )
    plots = (
        Plot(
            "budget",
            "What each ILC map's spectrum is made of. Open markers are negative. The strip gives "
            "the error of keeping the MASTER term alone.",
            tables=["budget", "signal_cross"],
        ),
        Plot(
            "propagation",
            "How the auto-spectrum of each component reaches each ILC map: every term, their sum, "
            "and direct propagation. On a logarithmic axis, open markers are negative. Each "
            "strip gives |analytic − direct| over the map's power.",
            tables=["terms", "inputs"],
        ),
    )

    @staticmethod
    def is_wanted(config: Config) -> bool:
        return bool(config.components)

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """Components y ≤ z. The terms of (z, y) are the mirror image."""
        return list(combinations_with_replacement(self.setup.components, 2))

    @property
    def single_terms(self) -> list[str]:
        pairs = self.pairs if self.config.terms.granularity == "term" else []
        return [name for pair in pairs for name, _ in self._leg_pairs(*pair)]

    def between(self, y: str, z: str, mirrored_only: bool = False) -> list[str]:
        names = [name for name, twice in self._leg_pairs(y, z) if twice or not mirrored_only]
        return [self.plan.result(f"terms/{name}.npz") for name in names]

    def _leg_pairs(self, y: str, z: str) -> Iterator[tuple[str, bool]]:
        """The name of each stored term, and whether it also stands for its mirror image."""
        channels = list(enumerate(self.config.channel_names))
        for (i, first), (j, second), (n, m) in product(channels, channels, self._scale_pairs(y, z)):
            if y != z or (i, n) <= (j, m):
                yield f"{y}-{z}/{first}-{second}-{n}-{m}", y == z and (i, n) != (j, m)

    def _scale_pairs(self, y: str, z: str) -> list[tuple[int, int]]:
        """Those that overlap, in any pair of the two components' fields."""
        designs = self.setup.designs
        filters = ([designs[f].filters for f in self.setup.fields_of(name)] for name in (y, z))
        overlapping = (np.argwhere(overlaps(*pair)).tolist() for pair in product(*filters))
        return sorted({(n, m) for pairs in overlapping for n, m in pairs})

    def job_counts(self) -> dict[str, int]:
        """It counts the terms without listing them, as they may be millions."""
        channels, count = len(self.config.channels), 0
        for y, z in self.pairs if self.config.terms.granularity == "term" else []:
            scales = self._scale_pairs(y, z)
            ordered, own_mirrors = (
                channels**2 * len(scales),
                channels * sum(n == m for n, m in scales),
            )
            count += ordered if y != z else (ordered + own_mirrors) // 2
        return {"terms.granularity": count, "components": len(self.pairs)}

    @property
    def table_settings(self) -> dict[str, Any]:
        f_sky, components = self.setup.metadata.f_sky, self.setup.components
        return {"layout": self.plan.layout, "components": components, "f_sky": f_sky}

    @property
    def budget_settings(self) -> BudgetSettings:
        setup = self.setup
        return BudgetSettings(setup.noise, self.config.budget.bin_width, setup.metadata.f_sky)

    def term_cost(self, y: str, z: str) -> Cost:
        is_explicit = self.config.terms.estimator == "explicit"
        return (
            self.plan.of(FormAnalysis).cost("rho") if is_explicit else self.plan.costs.block(y, z)
        )

    def sum_cost(self) -> Cost:
        costs = self.plan.costs
        legs = max(map(len, costs.scales.values())) * costs.channels * costs.map_count
        return Cost(_SUMMED_ARRAYS * legs**2 * (costs.lmax + 1))

    def in_memory(self, run: Run) -> dict[str, Any]:
        from nilcps._analyses.terms import steps
        from nilcps._terms.explicit import explicit_terms

        is_explicit, total = self.config.terms.estimator == "explicit", run.ilc_maps("model").alm
        blocks = run.decomposed.blocks(explicit_terms if is_explicit else contracted_terms)
        direct = {"parts": run.decomposed.direct_spectra(), "total": cross_spectra(total, total)}
        tables = steps.spectra(blocks, direct, **self.table_settings)
        return tables | steps.budget(
            tables["terms"], run.correlations, run.layout, self.budget_settings
        )
