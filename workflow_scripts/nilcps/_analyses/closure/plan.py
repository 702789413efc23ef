"""Its results, its checks, and the settings and costs of its jobs."""

from pathlib import Path
from typing import Any

from nilcps._config.schema import Config
from nilcps._errors import InputError
from nilcps._plan.analysis import Analysis
from nilcps._plan.outputs import File
from nilcps._plan.run import Run
from nilcps._warnings import warn


class ClosureAnalysis(Analysis):
    title = "Closure"
    outputs = (File("closure.json"),)

    @staticmethod
    def is_wanted(config: Config) -> bool:
        return bool(config.components)

    def in_memory(self, run: Run) -> dict[str, Any]:
        from nilcps._analyses.closure import steps

        tables = {Path(path).stem: run.product(path) for path in self.plan.closing_tables}
        try:
            return steps.compare(tables, self.config.closure.tolerance)
        except InputError as error:
            # No cached file can be at fault here, so only a tolerance that was asked for stops it.
            if "tolerance" in self.config.closure.model_fields_set:
                raise
            warn("%s", error)
            return {}
