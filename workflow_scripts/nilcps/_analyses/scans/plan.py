"""Its results, its checks, and the settings and costs of its jobs."""

from typing import Any

from nilcps._analyses.terms.plan import TermAnalysis
from nilcps._checks.early import require_fields
from nilcps._checks.inspection import Inspection
from nilcps._config.schema import Config
from nilcps._plan.analysis import Analysis
from nilcps._plan.outputs import File, Plot
from nilcps._plan.run import Run
from nilcps._sky.component import only


class ScanAnalysis(Analysis):
    title = "Scans"
    outputs = (
        File("spectra/scan.csv", parts=lambda scans: [f"{y}/{f!r}" for y, f in scans.points]),
    )
    plots = (
        Plot(
            "scan",
            "The variance that a component leaves in each ILC map as its map is multiplied by a "
            "factor. With frozen weights it is quadratic. Recomputed weights suppress it "
            "more as it grows.",
            tables=["scan"],
        ),
    )

    @staticmethod
    def is_wanted(config: Config) -> bool:
        return bool(config.scans)

    @property
    def points(self) -> list[tuple[str, float]]:
        return [
            (self.config.component_called(scan.component), factor)
            for scan in self.config.scans
            for factor in sorted(set(scan.factors))
        ]

    @property
    def weight_components(self) -> list[str]:
        """Always the model's, because the data's weights could not respond to a scan."""
        return self.setup.simulation.weight_components

    def check(self, inspection: Inspection) -> None:
        require_fields(self.setup, (scan.component for scan in self.config.scans), "scanned")

    def job_counts(self) -> dict[str, int]:
        return {"scans": len(self.points)}

    def settings(self, varied: str, factor: float) -> dict[str, Any]:
        budget = self.plan.of(TermAnalysis).budget_settings
        return {"varied": varied, "factor": factor, "budget": budget}

    def in_memory(self, run: Run) -> dict[str, Any]:
        from nilcps._analyses.scans import steps
        from nilcps._steps.tables import gather

        for_weights = only(run.all_components("model"), self.weight_components)
        inputs = run.components(), for_weights, run.ilc, run.weights("model")
        parts = [steps.point(*inputs, **self.settings(*point))["part"] for point in self.points]
        return {"scan": gather(parts)["table"]}
