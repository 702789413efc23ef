"""A run in memory. Each thing is computed when an analysis first asks for it, and then kept."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, TypeVar

from nilcps._config.settings import IlcSettings
from nilcps._ilc.weights import Solution
from nilcps._pipeline.ilc import Ilc, for_dataset, ilc_of, solutions_of, weights_of
from nilcps._pipeline.simulator import Simulator, simulator_of
from nilcps._pipeline.weights import Weights
from nilcps._pipeline.workspace import Workspace, for_weights, workspace_of
from nilcps._plan.analysis import Analysis
from nilcps._plan.outputs import Files
from nilcps._plan.plan import FITTED_INDEX, SHIFTED_MAPS, Plan
from nilcps._setup.theory import make_theory
from nilcps._sky.component import Components, only
from nilcps._spectra.bandpowers import summed
from nilcps._terms.propagation import Propagated
from nilcps._types import Array, Dataset

if TYPE_CHECKING:
    from nilcps._spectra.decomposition import Decomposed
    from nilcps._spectra.signal_cross import SkyCorrelations

T = TypeVar("T")
Solutions = Mapping[str, list[Solution]]


def kept(function: Callable[..., T]) -> Callable[..., T]:
    """For a function of a run and of hashable arguments: call it once in each run."""

    @wraps(function)
    def once(run: "Run", *arguments: Any) -> T:
        if (key := (function, arguments)) not in run.known:
            run.known[key] = function(run, *arguments)
        return run.known[key]

    return once


class Run:
    """What the shared rules make as files."""

    def __init__(self, plan: Plan, given_weights: Solutions | None, nside: int) -> None:
        self.plan, self.setup, self.config, self.layout = plan, plan.setup, plan.config, plan.layout
        self.given_weights, self.nside = given_weights, nside
        self.known: dict[Any, Any] = {}

    def once(self, function: Callable[["Run"], T]) -> T:
        """For what an analysis shares with others."""
        return kept(function)(self)

    @kept
    def products(self, analysis: Analysis) -> dict[str, Any]:
        """The content of each of its files that can be held in memory, by its path."""
        products, contents = analysis.in_memory(self), dict[str, Any]()
        for output in (output for output in analysis.outputs if output.key in products):
            if isinstance(output, Files):
                contents |= dict(zip(output.paths(analysis), products[output.key], strict=True))
            else:
                contents[output.path] = products[output.key]
        return contents

    def product(self, path: str) -> Any:
        """The content of a declared file, or None if it is not due."""
        return self.products(self.plan.files[path][0])[path] if path in self.plan.files else None

    @cached_property
    def ilc(self) -> Ilc:
        return ilc_of(self.setup.ilc_settings, self.fitted_index(self.setup.ilc_settings))

    def fitted_index(self, ilc_settings: Mapping[str, IlcSettings]) -> Array | None:
        return self.product(FITTED_INDEX)["beta"] if self.plan.fitted_index(ilc_settings) else None

    def shifted_maps(self, dataset: Dataset) -> Any:
        return self.product(SHIFTED_MAPS) if self.plan.shifted_maps(dataset) else None

    @cached_property
    def workspace(self) -> Workspace:
        workspace = workspace_of(self.setup.workspace_settings, self.setup.edges)
        if workspace.responses is None:
            return workspace
        return for_weights(workspace, self.weights(self.config.observed_dataset))

    @property
    def optional_workspace(self) -> Workspace | None:
        return self.workspace if self.config.has_bandpowers else None

    def spectra(self, kind: str) -> Array:
        """CAMB's, of the ``cmb`` or of the ``tensor`` modes of r = 1."""
        spin = self.config.spins[-1] if kind == "cmb" else "P"
        return make_theory(self.setup.theory_of(kind, spin))["spectra"]

    @kept
    def all_components(self, dataset: Dataset) -> Components:
        """With those that only set the weights."""
        return simulator_of(self.setup, dataset).draw()

    def components(self, dataset: Dataset = "model") -> Components:
        return only(self.all_components(dataset), self.setup.components_of(dataset))

    def weight_components(self, dataset: Dataset) -> Components:
        owner, names = self.setup.weight_components(dataset)
        return only(self.all_components(owner), names)

    def simulator(self, diagnostics: bool) -> Simulator:
        """Of further realisations of the model."""
        return replace(
            simulator_of(self.setup),
            sources=self.setup.simulation.sources,
            fixed=only(self.all_components("model"), self.setup.unvarying),
            diagnostics=diagnostics,
        )

    def solutions(self, dataset: Dataset) -> Solutions:
        return self.given_weights or self._solved(self.setup.weight_components(dataset)[0])

    @kept
    def _solved(self, dataset: Dataset) -> Solutions:
        solutions = solutions_of(for_dataset(self.ilc, dataset), self.weight_components(dataset))
        return {field: list(scales) for field, scales in solutions.items()}

    @kept
    def weights(self, dataset: Dataset) -> Weights:
        return weights_of(self.ilc, self.solutions(dataset))

    @cached_property
    def decomposed(self) -> "Decomposed":
        """The legs of the model's components, and their direct propagation."""
        from nilcps._spectra.decomposition import decompose_components  # It loads pandas.

        return decompose_components(self.components(), self.weights("model").scales, self.layout)

    @cached_property
    def correlations(self) -> "SkyCorrelations | None":
        from nilcps._spectra.signal_cross import sky_correlations  # It loads pandas.

        setup, workspace = self.setup, self.optional_workspace
        if not setup.correlated:
            return None
        return sky_correlations(
            setup.correlated,
            setup.components,
            only(self.components(), setup.correlated_partners),
            self.decomposed.parts,
            self.weights("model").scales,
            self.ilc.designs,
            self.layout,
            workspace.coupling if workspace else None,
        )

    def parts(self, dataset: Dataset) -> Mapping[str, Propagated]:
        """What each component leaves in the ILC maps. The data are one."""
        return self.decomposed.parts if dataset == "model" else {"data": self.ilc_maps("data")}

    @kept
    def ilc_maps(self, dataset: Dataset) -> Propagated:
        if dataset == "model":
            return summed(self.decomposed.parts.values())
        return self.weights("data").apply(self.components("data")).propagated
