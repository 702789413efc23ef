"""Its results, its checks, and the settings and costs of its jobs."""

from itertools import product
from typing import Any

from nilcps._checks.inspection import Inspection
from nilcps._config.schema import Config
from nilcps._errors import InputError
from nilcps._plan.analysis import Analysis
from nilcps._plan.cost import UNIT_LMAX, Cost
from nilcps._plan.outputs import Files
from nilcps._plan.run import Run
from nilcps._sky.component import only

# Beside the matrices of each pair of maps, the job holds about so many of their size.
_SPARE_MATRICES = 6
# Of one matrix at the unit ℓ.
_MATRIX_WORK = 20


class CouplingAnalysis(Analysis):
    title = "Coupling matrices"
    outputs = (
        Files("matrices", "coupling/{}.npz", lambda coupling: map("-".join, coupling.pairs)),
    )

    @staticmethod
    def is_wanted(config: Config) -> bool:
        return config.coupling_matrices

    @property
    def pairs(self) -> list[tuple[str, str]]:
        components, one_channel = self.config.all_components, len(self.config.channels) == 1
        names = [y for y in self.setup.components if one_channel or components[y].is_one_sky]
        return list(product(names, names))

    def check(self, inspection: Inspection) -> None:
        if not self.pairs:
            raise InputError(
                "coupling_matrices: no component is one map times a spectral response. "
                "Add such a component, or remove this key."
            )

    def job_counts(self) -> dict[str, int]:
        return {"components": len(self.pairs)}

    def cost(self, *names: str) -> Cost:
        costs, pairs = self.plan.costs, self.plan.costs.map_count**2
        weights = sum(sum(costs.weight_sizes(field, costs.channels)) for field in costs.scales)
        work = _MATRIX_WORK * pairs * (costs.lmax / UNIT_LMAX) ** 3
        matrices = Cost((pairs + _SPARE_MATRICES) * costs.alm + 3 * weights, work)
        return costs.block(*names) + matrices + Cost(sum(costs.held_legs(names)[:-2]))

    def in_memory(self, run: Run) -> dict[str, Any]:
        from nilcps._analyses.coupling import steps

        shared = run.weights("model"), run.optional_workspace, self.setup.instruments
        pairs = ([only(run.components(), [name]) for name in pair] for pair in self.pairs)
        return {"matrices": [steps.matrices(y, z, *shared)["matrices"] for y, z in pairs]}
