"""How an analysis declares its results.

The workflow's targets, the report, `Results` and the record of written files all read these.
Each function in a declaration takes the analysis.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Condition = Callable[[Any], object]


def _always(analysis: Any) -> bool:
    return True


@dataclass(frozen=True)
class File:
    path: str
    """Under ``output_dir``. A JSON file also enters ``run.json``, under its own name."""
    when: Condition = _always
    closes: bool = False
    """Whether it is a table whose ``analytic`` column the closure checks."""
    parts: Callable[[Any], Iterable[object]] | None = None
    """Of a table that the rule ``gather`` joins from ``cache/{key}/{part}.csv``."""
    name: str = ""
    """Only where the file's own name would not do for its `key`."""

    @property
    def key(self) -> str:
        """Its name among a rule's outputs and a step's products."""
        return self.name or Path(self.path).stem

    @property
    def is_table(self) -> bool:
        return self.path.endswith((".csv", ".txt")) and not self.path.startswith("cache/")

    def paths(self, analysis: Any) -> list[str]:
        return [self.path] * bool(self.when(analysis))


@dataclass(frozen=True)
class Files:
    """One file for each of several names."""

    key: str
    pattern: str
    """Under ``output_dir``, with {} for the name."""
    names: Callable[[Any], Iterable[str]]

    def paths(self, analysis: Any) -> list[str]:
        return [self.pattern.format(name) for name in self.names(analysis)]


@dataclass(frozen=True)
class Plot:
    """A figure, in every format that the config asks for."""

    name: str
    caption: str
    """With ``each``, both have {} for a name."""
    tables: Sequence[str] = ()
    """The keys of those that the function ``{name}_figure`` in the analysis's figures.py takes.

    It needs the first, and gets the others if they exist. Without any, the figure has a rule.
    """
    when: Condition = _always
    each: Callable[[Any], Iterable[str]] = lambda analysis: [""]


def record_of(name: str, when: Condition = _always) -> File:
    """The headline numbers of an analysis, for ``run.json`` and the report."""
    return File(f"cache/records/{name}.json", when, name="record")
