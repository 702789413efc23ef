"""The cross-bandpowers of one sky, with their covariance and their null tests."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd

from nilcps._analyses.cross.coupling import CrossCoupling, decouplings_of, overlap_of
from nilcps._analyses.cross.covariance import CrossCovariance
from nilcps._analyses.cross.settings import TracersInHalos
from nilcps._analyses.cross.tracers import Tracer
from nilcps._analyses.cross.trispectrum import cross_trispectrum
from nilcps._ilc.weights import FieldWeights
from nilcps._layout import Layout
from nilcps._spectra.bandpowers import NULL_TESTS, against_zero, null_name, under_mask
from nilcps._spectra.best_covariance import JACKKNIFE, TRISPECTRUM, method_of
from nilcps._spectra.closure import floored
from nilcps._spectra.jackknife import deviations, excess_deviations
from nilcps._spectra.masks import times_mask
from nilcps._spectra.master import ModeCoupling
from nilcps._spectra.regions import Binned, SkyRegions, auto_deviations, sky_regions
from nilcps._spectra.shifted_maps import ShiftedMaps
from nilcps._spectra.tables import BINS, in_bins
from nilcps._sphere.harmonics import cross_spectra, lmax_of, power
from nilcps._terms.cross import CROSS_TERM_NAMES, term_alm
from nilcps._terms.legs import Legs
from nilcps._terms.propagation import Propagated
from nilcps._types import Array

SHEAR_B = "shear_b"
NULL_COLUMNS = ["sky", "test", "p", "map", *BINS, "power", "error"]


class CrossEstimator:
    """Of the T maps that some weights make. Vectors run by tracer, then by map, then by bin."""

    def __init__(
        self,
        tracers: Sequence[Tracer],
        coupling: CrossCoupling,
        ilc_coupling: ModeCoupling,
        weights: FieldWeights,
        layout: Layout,
    ) -> None:
        """``ilc_coupling`` is that of the ILC maps with each other."""
        self.tracers, self._layout = tracers, layout
        self._window, self._ilc_coupling = coupling.window, ilc_coupling
        self.decouplings = decouplings_of(coupling, tracers, weights, layout)
        self._rows, self._weights = layout.rows("T"), weights
        self.labels = layout.labels[self._rows]

    def masked(self, alm: Array) -> Array:
        """Of a_ℓm that end in the axes (p, coefficient), and that start with the T maps."""
        return times_mask(alm[..., self._rows, :], self._ilc_coupling.analysis_mask)

    def bandpowers(self, masked: Array) -> list[Array]:
        """For each tracer. They end in the axes (p, bin)."""
        return [
            decoupling.bandpowers(cross_spectra(masked, tracer.alm[0]))
            for tracer, decoupling in zip(self.tracers, self.decouplings, strict=True)
        ]

    @cached_property
    def _regions(self) -> SkyRegions:
        overlaps = [overlap_of(self._window, tracer.window) for tracer in self.tracers]
        widths = np.concatenate([np.diff(decoupling.edges) for decoupling in self.decouplings])
        return sky_regions(overlaps, self._window, float(np.median(widths)))

    def deviations(self, masked: Array) -> list[Array]:
        """The jackknife's, for each tracer: (region, p, bin)."""
        both = list(zip(self.tracers, self.decouplings, strict=True))
        others = [Binned(tracer.alm[0], bins.edges, bins.averages) for tracer, bins in both]
        return [
            deviations(
                np.matvec(bins.inverse, part),
                self._regions.shares(overlap_of(self._window, tracer.window))[:, None, None],
            )
            for part, (tracer, bins) in zip(self._regions.sums(masked, others), both, strict=True)
        ]

    def table(self, labels: Mapping[str, object], **columns: Sequence[Array]) -> pd.DataFrame:
        """From an array (p, bin) for each tracer and column."""
        rows = (
            in_bins(
                decoupling.kept_edges,
                {**labels, "p": p, "map": tracer.name},
                **{name: values[t][at] for name, values in columns.items()},
            )
            for t, (tracer, decoupling) in enumerate(
                zip(self.tracers, self.decouplings, strict=True)
            )
            for at, p in enumerate(self.labels)
        )
        return pd.concat(rows, ignore_index=True)

    def measure(
        self,
        maps: Propagated,
        sky: str,
        shifted: ShiftedMaps | None,
        halos: TracersInHalos | None = None,
        compton_maps: Collection[str] = (),
    ) -> dict[str, Any]:
        """Two tables, the arrays that go with the first, and the χ² of each null test.

        The clusters in the ``compton_maps`` move their own bandpowers together with these.
        """
        differences = () if maps.differences is None else maps.differences
        masked = self.masked(np.array([maps.alm, *differences]))
        rows = masked.reshape(-1, masked.shape[-1])
        gaussian = CrossCovariance(rows, self._window, self.tracers, self._ilc_coupling.edges)
        plain = covariance = self._gaussian_covariance(gaussian)
        with_autos = self._with_autos(gaussian)
        if halos is not None:
            of_the_ilc = self._window, self._ilc_coupling, self._weights, self._layout
            trispectrum = cross_trispectrum(halos, self.tracers, self.decouplings, *of_the_ilc)
            covariance = plain + trispectrum.covariance
            with_autos += trispectrum.with_autos
        scatter = np.hstack([each.reshape(len(each), -1) for each in self.deviations(masked[0])])
        excess = excess_deviations(covariance, scatter)
        covariance = covariance + excess.T @ excess
        if compton_maps and excess.any():
            seen = under_mask(maps, self._ilc_coupling)
            of_autos = auto_deviations(
                self._regions, seen, self._ilc_coupling, self._layout, compton_maps
            )
            with_autos += of_autos.T @ excess
        if shifted is not None:
            changes = self.masked(shifted.changes(self._layout.labels, maps.alm))
            shift = np.concatenate([each.ravel() for each in self.bandpowers(changes)])
            covariance += np.outer(shift, shift)
        table = self.table({"sky": sky}, power=self.bandpowers(masked[0]))
        for column, matrix in {"error": covariance, "gaussian_error": plain}.items():
            table[column] = np.sqrt(np.clip(np.diag(matrix), 0, None))
        table["covariance"] = [
            method_of(TRISPECTRUM * (halos is not None and name in halos.sources), JACKKNIFE)
            for name in table["map"]
        ]
        nulls = list(self._null_tests(gaussian, masked, sky))
        null_rows = [rows for rows, _ in nulls] or [pd.DataFrame(columns=NULL_COLUMNS)]
        arrays = {
            "covariance": covariance,
            "windows": np.vstack([row for each in self.decouplings for row in each.windows]),
            "with_autos": with_autos,
        }
        return {
            "bandpowers": table,
            "null_test": pd.concat(null_rows, ignore_index=True),
            "arrays": arrays,
            "tests": {"tests": [test for _, test in nulls]},
        }

    def _gaussian_covariance(self, gaussian: CrossCovariance) -> Array:
        matrices, maps = [each.matrices for each in self.decouplings], range(len(self.labels))
        blocks: list[list[Any]] = [[None] * len(matrices) for _ in matrices]
        for t, u in combinations_with_replacement(range(len(matrices)), 2):
            rows = gaussian.rows_of[t][0], gaussian.rows_of[u][0]
            block = gaussian.between(list(maps), matrices[t], matrices[u], *rows)
            blocks[t][u] = block.reshape(len(maps) * block.shape[1], -1)
            blocks[u][t] = blocks[t][u].T
        covariance = np.block(blocks)
        return (covariance + covariance.T) / 2

    def _with_autos(self, gaussian: CrossCovariance) -> Array:
        """The covariance of the ILC maps' own bandpowers with these. E and B are given none."""
        bins, maps, columns = len(self._ilc_coupling.edges) - 1, list(range(len(self.labels))), []
        for (row, *_), decoupling in zip(gaussian.rows_of, self.decouplings, strict=True):
            block = np.zeros((len(self._layout.pairs), bins, *decoupling.windows.shape[:2]))
            for at, pair in enumerate(self._layout.pairs):
                if max(pair) in maps:
                    of_pair = self._ilc_coupling.decoupling[pair]
                    block[at] = gaussian.with_auto(pair, of_pair, maps, decoupling.matrices, row)
            columns.append(block.reshape(len(block) * bins, -1))
        return np.hstack(columns)

    def _null_tests(
        self, gaussian: CrossCovariance, masked: Array, sky: str
    ) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
        """The maps times any shear's B, and each difference of the splits times each tracer."""
        count = len(self.labels)
        for part, alm in enumerate(masked):
            test, row = (null_name(NULL_TESTS[0], part + 1), 0) if part else (SHEAR_B, 1)
            maps = list(range(part * count, (part + 1) * count))
            for t in (t for t, tracer in enumerate(self.tracers) if row < len(tracer.alm)):
                tracer, decoupling = self.tracers[t], self.decouplings[t]
                values = decoupling.bandpowers(cross_spectra(alm, tracer.alm[row]))
                matrices, among_all = decoupling.matrices, gaussian.rows_of[t][row]
                covariance = gaussian.between(maps, matrices, matrices, among_all, among_all)
                for at, p in enumerate(self.labels):
                    labels = {"sky": sky, "test": test, "p": p, "map": tracer.name}
                    errors = np.sqrt(np.clip(np.diag(covariance[at, :, at]), 0, None))
                    rows = in_bins(decoupling.kept_edges, labels, power=values[at], error=errors)
                    yield rows, labels | against_zero(values[at], covariance[at, :, at])

    def budget(
        self, legs: Iterator[tuple[str, Legs]], parts: Mapping[str, Propagated]
    ) -> dict[str, pd.DataFrame]:
        """The three terms of each component, and their sums beside direct propagation."""
        budgets, closures = [], []
        masked = {name: self.masked(part.alm) for name, part in parts.items()}
        total = [floored(spectrum) for spectrum in np.sum([*map(power, masked.values())], axis=0)]
        scales = [
            np.matvec(np.abs(decoupling.matrices), np.sqrt(total * floored(power(tracer.alm[0]))))
            for tracer, decoupling in zip(self.tracers, self.decouplings, strict=True)
        ]
        for name, of_component in legs:
            terms = self.bandpowers(self.masked(term_alm(of_component, lmax_of(masked[name]))))
            for at, term in enumerate(CROSS_TERM_NAMES):
                budgets.append(self.table({"y": name, "term": term}, power=[t[at] for t in terms]))
            analytic, direct = [t.sum(axis=0) for t in terms], self.bandpowers(masked[name])
            closures.append(self.table({"y": name}, analytic=analytic, direct=direct, scale=scales))
        budget = pd.concat(budgets, ignore_index=True)[["p", "map", "y", "term", *BINS, "power"]]
        closure = pd.concat(closures, ignore_index=True).rename(columns={"ell_min": "ell"})
        return {"cross_budget": budget, "cross_budget_closure": closure}
