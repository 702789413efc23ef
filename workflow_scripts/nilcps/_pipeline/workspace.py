"""The mode-coupling workspace: from masked maps to bandpowers."""

from collections.abc import Sequence

import numpy as np

from nilcps._config.settings import WorkspaceSettings
from nilcps._layout import Layout
from nilcps._pipeline.weights import IlcMaps, Weights
from nilcps._setup.bandpowers import mode_coupling_of
from nilcps._spectra.bandpowers import BandpowerEstimator, Measurement, under_mask
from nilcps._spectra.masks import times_mask
from nilcps._spectra.master import ModeCoupling
from nilcps._sphere.harmonics import cross_spectra
from nilcps._types import Array, IntArray


class Workspace:
    layout: Layout
    coupling: ModeCoupling

    @property
    def edges(self) -> IntArray:
        return self.coupling.edges

    def bandpowers(self, maps: IlcMaps) -> Array:
        """Of the mean of the splits, with shape (``Layout.pairs``, bin)."""
        if not maps.components:
            return np.zeros((len(self.layout.pairs), len(self.edges) - 1))
        alm = times_mask(maps.propagated.alm, self.coupling.analysis_mask)
        return self.coupling.bandpowers(cross_spectra(alm, alm))[*np.transpose(self.layout.pairs)]

    def measure(self, maps: IlcMaps, null_tests: bool = False) -> Measurement:
        masked, estimator = (
            under_mask(maps.propagated, self.coupling),
            estimator_of(self, maps.weights),
        )
        return estimator.bandpowers(masked) | (estimator.null_tests(masked) if null_tests else {})


def workspace_of_coupling(coupling: ModeCoupling, layout: Layout) -> Workspace:
    workspace = Workspace.__new__(Workspace)
    workspace.coupling, workspace.layout = coupling, layout
    return workspace


def workspace_of(settings: WorkspaceSettings, edges: Sequence[int]) -> Workspace:
    coupling = mode_coupling_of(settings, np.array(edges))
    return workspace_of_coupling(coupling, Layout(settings.preserved))


def estimator_of(workspace: Workspace, weights: Weights) -> BandpowerEstimator:
    return BandpowerEstimator(workspace.coupling, weights.scales, workspace.layout)
