"""What the workflow, `analyse` and the report need to know of every analysis."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from nilcps._checks.inspection import Inspection
from nilcps._config.files import SkyFile
from nilcps._config.schema import Config
from nilcps._plan.outputs import File, Files, Plot

if TYPE_CHECKING:
    from nilcps._plan.plan import Plan
    from nilcps._plan.run import Run


class Analysis:
    """Each folder of `nilcps._analyses` has one subclass, in its plan.py.

    That also holds the files, the settings and the costs that the folder's rules need. Every start
    of Snakemake imports it, so `in_memory` imports the steps, which load pandas, by itself.
    """

    title: ClassVar[str]
    """Of its section in the report."""
    outputs: ClassVar[Sequence[File | Files]]
    plots: ClassVar[Sequence[Plot]] = ()

    def __init__(self, plan: "Plan") -> None:
        self.plan, self.setup, self.config = plan, plan.setup, plan.config

    @staticmethod
    def is_wanted(config: Config) -> bool:
        raise NotImplementedError

    @staticmethod
    def check_size(config: Config) -> None:
        """Refuse what could never finish, before any file is read."""

    @staticmethod
    def map_files(config: Config) -> list[SkyFile]:
        """The maps that only this analysis reads."""
        return []

    def check(self, inspection: Inspection) -> None:
        """Refuse or warn, once the sky's files have been read. Read any of its own here."""

    def in_memory(self, run: "Run") -> dict[str, Any]:
        """Call the steps that its rules call, and return their products."""
        raise NotImplementedError

    def job_counts(self) -> dict[str, int]:
        """Of its numerous jobs, by the config key that sets their number."""
        return {}

    def description(self) -> dict[str, Any]:
        """Its entries of ``run.json`` that are known before the run."""
        return {}

    @classmethod
    def package(cls) -> str:
        return cls.__module__.removesuffix(".plan")

    def files(self, *keys: str) -> dict[str, list[str]]:
        """The paths of these outputs, as a rule names them. One that is not due has none."""
        declared = {output.key: output for output in self.outputs}
        return {key: [*map(self.plan.result, declared[key].paths(self))] for key in keys}

    def paths(self, key: str) -> list[str]:
        return self.files(key)[key]
