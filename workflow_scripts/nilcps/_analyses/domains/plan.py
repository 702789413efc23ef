"""Its results, its checks, and the settings and costs of its jobs."""

from typing import Any

from nilcps._analyses.terms.plan import TermAnalysis
from nilcps._checks.early import check_ilc
from nilcps._checks.inspection import Inspection
from nilcps._config.schema import Config
from nilcps._plan.analysis import Analysis
from nilcps._plan.outputs import File, Plot
from nilcps._plan.run import Run


class DomainAnalysis(Analysis):
    title = "ILC domains"
    outputs = (File("spectra/domains.csv", parts=lambda domains: domains.config.domains),)
    plots = (
        Plot(
            "domains",
            "The power of everything but the signal that the needlet, harmonic and pixel ILCs "
            "leave on this sky, and its ratio to the needlet ILC's.",
            tables=["domains"],
            when=lambda domains: domains.setup.has_contaminants(domains.config.fields),
        ),
    )

    @staticmethod
    def is_wanted(config: Config) -> bool:
        return config.compare_domains

    def check(self, inspection: Inspection) -> None:
        for domain in self.config.domains:
            check_ilc(self.setup, self.setup.ilc_settings_for(domain))

    def settings(self, domain: str) -> dict[str, Any]:
        return {
            "ilc_settings": self.setup.ilc_settings_for(domain),
            "dataset": self.setup.weight_components("model")[0],
            "budget": self.plan.of(TermAnalysis).budget_settings,
        }

    def in_memory(self, run: Run) -> dict[str, Any]:
        from nilcps._analyses.domains import steps
        from nilcps._steps.tables import gather

        index = run.fitted_index(self.setup.ilc_settings)
        inputs = run.components(), run.weight_components("model"), index
        parts = [steps.budget(*inputs, **self.settings(d))["part"] for d in self.config.domains]
        return {"domains": gather(parts)["table"]}
